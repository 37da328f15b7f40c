/* The published stopping rule, Tikhonov regularisation, and the rules that choose its parameter. */
#include "support.h"

static const char *const names[] = {"foxgood", "baart", "gravity", "shaw", "phillips", "deriv2", "heat"};

START_TEST(kuroiwa_and_nodera_s_rows)
{
    static const struct {
        int step;
        double least, most;
    } rows[] = {{4, 6.60e-3, 6.77e-3}, {4, 3.58e-2, 3.64e-2}, {8, 1.06e-1, 1.21e-1}};
    const problem p = generate(names[_i], "size=2048 noise-sd=1e-5");
    const outcome full = solve_on(p.A, p.b, "method=gmres rule=tikhonov-value"),
                  simplified = solve_on(p.A, p.b, "method=gmres rule=simplified-tikhonov");
    ck_assert(full.status == KRYLSQ_OK && full.report.iterations == rows[_i].step &&
              full.report.parameter == rows[_i].step - 1);
    ck_assert(distance(full.x, p.x) >= 0.95 * rows[_i].least &&
              distance(full.x, p.x) <= 1.05 * rows[_i].most);
    assert_solves(simplified, full.x, 1e-10, "simplified");
    ck_assert_int_eq(simplified.report.iterations, rows[_i].step);
    ck_assert_int_gt(
        solve_on(p.A, p.b, "rule=simplified-tikhonov rule-threshold=5 max-iter=30").report.iterations,
        rows[_i].step);
}
END_TEST

static mat penalty_matrix(int n, int order)
{
    mat L = identity(n);
    for (int pass = 1; pass <= order; pass++) {
        const mat difference = zeros(n - pass, n - pass + 1);
        for (int i = 0; i < n - pass; i++)
            AT(difference, i, i) = -1, AT(difference, i, i + 1) = 1;
        L = product(difference, L);
    }
    return L;
}

static mat tikhonov_solution(mat A, mat b, double lambda, int order)
{
    const mat L = scaled(lambda, penalty_matrix(A.n, order));
    return lapack_solution(adjoint(beside(adjoint(A), adjoint(L))),
                           adjoint(beside(adjoint(b), zeros(1, L.m))), NULL);
}

START_TEST(tikhonov_and_hybrid_solve_the_penalised_problem)
{
    static const char *const penalties[] = {"identity", "first-difference", "second-difference"};
    const mat A = conditioned(_i & 2 ? 30 : 50, 40, 25, 1e6, _i & 1), b = random_mat(A.m, 1, _i & 1);
    for (int order = 0; order < 3; order++) {
        assert_solves(solve(A, DENSE, b, text("method=tikhonov damp=0.01 penalty=%s", penalties[order])),
                      tikhonov_solution(A, b, 0.01, order), 1e-9, penalties[order]);
        const outcome chosen =
            solve(A, CSR, b, text("noise=%g penalty=%s", 0.85 * norm(b), penalties[order]));
        assert_solves(chosen, tikhonov_solution(A, b, chosen.report.parameter, order), 1e-8, "discrepancy");
        ck_assert_double_eq_tol(chosen.report.residual_norm, 0.85 * norm(b), 1e-4);
    }
    assert_solves(solve(A, CALLBACK, b, "method=hybrid damp=0.01"), tikhonov_solution(A, b, 0.01, 0), 1e-7,
                  "hybrid");
    assert_solves(solve(A, CALLBACK, b, "method=hybrid damp=0.01 memory-limit=4000"),
                  tikhonov_solution(A, b, 0.01, 0), 1e-7, "with a short basis");
}
END_TEST

/* By LAPACK, on a coarse grid of lambda, which can only overstate the least error. */
static double best_tikhonov_error(const problem *p)
{
    const mat A = entries_of(p->A);
    double least = INFINITY;
    for (int k = 2; k < 24; k++)
        least = fmin(least, distance(tikhonov_solution(A, p->b, norm(A) * pow(10, -k / 4.0), 0), p->x));
    return least;
}

START_TEST(rule_auto_is_near_the_best_and_free_of_units)
{
    static const char *const settings[] = {"rule=auto", "method=hybrid", "method=svd rule=auto",
                                           "method=lsqr rule=auto"};
    const problem p = generate(names[_i], "rows=160 cols=96 noise-level=1e-3");
    const double best = best_tikhonov_error(&p);
    const mat A = entries_of(p.A);
    for (int k = 0; k < LENGTH(settings); k++) {
        const outcome result = solve_on(p.A, p.b, settings[k]);
        assert_solves(result, p.x, fmin(4 * best, 0.4), settings[k]);
        ck_assert_double_eq_tol(result.report.noise / norm(p.b), 1e-3, 3e-4);
        if (k < 3) { /* LSQR's own iterates are sensitive to rounding */
            assert_solves(solve(scaled(1e6, A), DENSE, p.b, settings[k]), scaled(1e-6, result.x), 1e-5,
                          "A times 1e6");
            assert_solves(solve_on(p.A, scaled(1e-6, p.b), settings[k]), scaled(1e-6, result.x), 1e-5,
                          "b times 1e-6");
        }
    }
}
END_TEST

/* A square matrix leaves no residual to show that there is no noise, so there the rule has to be told. */
START_TEST(rule_auto_leaves_a_well_posed_problem_nearly_alone)
{
    const mat A = conditioned(_i ? 80 : 120, 80, 80, 100, false), x = random_mat(80, 1, false);
    assert_solves(solve(A, DENSE, product(A, x), "rule=auto"), x, _i ? 0.1 : 1e-6, "no noise");
    assert_solves(solve(A, DENSE, product(A, x), "rule=auto noise=1e-12"), x, 1e-6, "no noise, as is known");
}
END_TEST

START_TEST(every_rule_serves_every_method)
{
    static const char *const methods[] = {"cgls",     "lsqr", "lsmr", "gmres", "rrgmres",  "ab-gmres",
                                          "ba-gmres", "qr2",  "qr3",  "svd",   "tikhonov", "hybrid"};
    const problem p = generate("shaw", "size=128 noise-level=1e-3");
    const char *const rules[] = {"rule=auto", "rule=l-curve", "rule=quasi-optimal", "rule=gcv",
                                 text("noise=%g", 1.1e-3 * norm(p.b))};
    const double best = best_tikhonov_error(&p);
    for (int k = 0; k < LENGTH(rules); k++) {
        const outcome result = solve_on(p.A, p.b, text("method=%s %s", methods[_i], rules[k]));
        /* The iterates of gmres hold the noise of b from the start, and the manual warns of these two rules
         * there. */
        if (strcmp(methods[_i], "gmres") != 0 || (k != 2 && k != 3))
            assert_solves(result, p.x, 4 * best, rules[k]);
        ck_assert(result.report.parameter > 0 &&
                  (k < 4 || result.report.residual_norm <= 1.101e-3 * norm(p.b)));
    }
    ck_assert_int_eq(solve_on(p.A, p.b, text("method=%s noise=1e-9", methods[_i])).status > 0, true);
}
END_TEST

START_TEST(augmentation_adds_the_caller_s_vectors)
{
    const problem p = generate("deriv2", "size=100 noise-level=1e-3"); /* x is linear */
    double w[300];
    for (int i = 0; i < 100; i++)
        w[i] = 1, w[100 + i] = i, w[200 + i] = 2 * i - 3; /* the third adds nothing */
    const char *options = text("method=%s noise=%g", _i ? "rrgmres" : "gmres", 1.05e-3 * norm(p.b));
    krylsq_solver *solver = solver_for(p.A, options);
    ck_assert_int_eq(krylsq_set_augmentation(solver, 3, w, 100), KRYLSQ_OK);
    assert_solves(solve_with(solver, p.A, p.b), p.x, 0.2 * distance(solve_on(p.A, p.b, options).x, p.x),
                  options);
}
END_TEST

static int count_steps(void *context, const krylsq_progress *progress)
{
    int *steps = context;
    ck_assert_int_eq(progress->iteration, ++steps[0]);
    return steps[0] == steps[1];
}

START_TEST(the_guide_of_rule_auto_is_counted_limited_and_watched)
{
    const problem p = generate("phillips", "size=200 noise-level=1e-4");
    const int64_t of_guide = solve_on(p.A, p.b, "method=hybrid").report.iterations;
    int steps[2] = {0, _i == 1 ? 3 : -1};
    krylsq_solver *solver =
        solver_for(p.A, _i == 2 ? "method=lsqr rule=auto max-iter=6" : "method=lsqr rule=auto");
    krylsq_set_monitor(solver, count_steps, steps);
    const outcome result = solve_with(solver, p.A, p.b);
    ck_assert_int_eq(result.report.iterations, steps[0]);
    ck_assert_int_eq(result.status, _i == 0 ? KRYLSQ_OK : _i == 1 ? KRYLSQ_STOPPED : KRYLSQ_ITERATION_LIMIT);
    ck_assert(_i == 0 ? steps[0] > of_guide + result.report.parameter : steps[0] == (_i == 1 ? 3 : 6));
}
END_TEST

START_TEST(the_default_rule_needs_no_adjoint)
{
    const problem p = generate(_i & 1 ? "shaw" : "phillips", "size=128 noise-level=1e-3");
    krylsq_matrix *A = NULL;
    krylsq_matrix_callback(&A, 128, 128, apply_mat, NULL, keep(entries_of(p.A)));
    const outcome result = solve_on(owned(A), p.b, _i & 2 ? "method=gmres rule=auto" : "rule=auto");
    assert_solves(result, p.x, (_i & 2 ? 6 : 4) * best_tikhonov_error(&p), "without the adjoint");
    ck_assert_str_eq(result.report.rule, "quasi-optimal");
}
END_TEST

typedef struct oracle {
    mat truth, x;
    double least;
} oracle;

static int stop_when_error_rises(void *context, const krylsq_progress *progress)
{
    oracle *o = context;
    ck_assert_int_eq(krylsq_progress_solution_z(progress, o->x.a), KRYLSQ_OK);
    const bool rises = distance(o->x, o->truth) > o->least;
    o->least = fmin(o->least, distance(o->x, o->truth));
    return rises;
}

START_TEST(the_ideal_rule_runs_through_the_monitor)
{
    const problem p = generate("foxgood", "size=2048 noise-sd=1e-5");
    oracle o = {scaled(I, p.x), zeros(2048, 1), INFINITY};
    krylsq_solver *solver = solver_for(p.A, "method=gmres tol=0");
    krylsq_set_monitor(solver, stop_when_error_rises, &o);
    const outcome result = solve_with(solver, p.A, scaled(I, p.b));
    ck_assert(result.status == KRYLSQ_STOPPED && result.report.iterations == 4);
    ck_assert_double_eq_tol(o.least, 6.66e-3, 0.05 * 6.66e-3);
}
END_TEST

void register_tests(void)
{
    add_test(kuroiwa_and_nodera_s_rows, 3);
    add_test(tikhonov_and_hybrid_solve_the_penalised_problem, 4);
    add_test(rule_auto_is_near_the_best_and_free_of_units, 7);
    add_test(rule_auto_leaves_a_well_posed_problem_nearly_alone, 2);
    add_test(every_rule_serves_every_method, 12);
    add_test(augmentation_adds_the_caller_s_vectors, 2);
    add_test(the_guide_of_rule_auto_is_counted_limited_and_watched, 3);
    add_test(the_default_rule_needs_no_adjoint, 4);
    add_test(the_ideal_rule_runs_through_the_monitor, 1);
}
