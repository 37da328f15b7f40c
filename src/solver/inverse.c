/* With U = (Tᴴ)⁺ for the stacked matrix T, the inverse is UᴴU, which the refiner gives with no loss; the
 * factor's own inverse of TᴴT is used only where a test shows that it has the digits. */
#include "solver/inverse.h"

#include "core/random.h"
#include "dense/dense.h"
#include "dense/vector.h"
#include "factor/null_space.h"
#include "refine/refine.h"
#include "solver/constrained.h"

/* Up to this many terms, each column is refined by itself, in doubled precision where that helps. */
static const double FEW_TERMS = 4e6;
static const double ENOUGH_DIGITS = 1e-8;
/* An entry of a null vector that is below this many roundings, over the least singular value, is noise; but
 * none above the share that follows. */
static const double NULL_ROUNDINGS = 4, MOST_NOISE = 1e-3;

static int solve_side(const inverse *Z, bool adjoint, block B, block X)
{
    certificate each[FACTOR_WIDTH];
    const fitting how = {.F = Z->F, .A = adjoint ? Z->f->adjoint : Z->f->A, .work = &Z->e->work};
    const int status = refine(&how, adjoint ? Z->f->A : Z->f->adjoint, B, X, each);
    return status == DECLINED ? FAIL(KRYLSQ_ERROR_NUMERICAL, "A is too ill-conditioned for standard errors")
                              : status;
}

/* An entry is undetermined if v - A⁺A v has it, for a v that is random after equilibration. */
static int find_undetermined(inverse *Z)
{
    const int64_t n = Z->V.rows;
    const block v = take_block(&Z->e->work, n, 1), image = some_columns(Z->U, 0, 1),
                x = some_columns(Z->V, 0, 1);
    double *lengths = TAKE(&Z->e->work, double, n);
    scalar *low = TAKE(&Z->e->work, scalar, image.rows);
    TRY(arena_status(&Z->e->work));
    column_squares(Z->f->A, lengths);
    for (int64_t j = 0; j < n; j++)
        lengths[j] = sqrt(lengths[j]);
    for (uint64_t probe = 0; probe < 2 && Z->F->rank < n; probe++) {
        randomize(&Z->f->A->domain, Z->f->seed + probe, v.at);
        for (int64_t j = 0; j < n; j++)
            v.at[j] = lengths[j] > 0 ? v.at[j] / lengths[j] : 0;
        for (int pass = 0; pass < 2; pass++) { /* the second from a null vector, whose image hardly rounds */
            accurate_residual(Z->f->A, NULL, v.at, image.at, low);
            TRY(solve_side(Z, false, image, x));
            add_block(1, x, v);
        }
        const double turn = fmax(Z->e->solver->null_noise, fmax(EPS, Z->F->left_out) / Z->F->sigma_min),
                     noise = fmin(MOST_NOISE, NULL_ROUNDINGS * turn) * fmax(1, weighted_norm(v, lengths));
        for (int64_t j = 0; j < n; j++)
            Z->is_undetermined[j] |= lengths[j] == 0 || magnitude(v.at[j]) * lengths[j] > noise;
    }
    return KRYLSQ_OK;
}

/* For an exact inverse G, ‖A G z‖² = zᴴG z; a random z weighs the directions in which G errs most. */
static int test_factor(inverse *Z)
{
    linop *A = Z->f->A;
    scalar *z = take_vector(&Z->e->work, &A->domain);
    TRY(arena_status(&Z->e->work));
    Z->trusts_factor = Z->width > 1 && A == Z->F->T && !is_inverse(Z->F) && Z->F->kind != FACTOR_SKETCH;
    for (uint64_t probe = 0; probe < 3 && Z->trusts_factor; probe++) {
        randomize(&A->domain, Z->f->seed + probe, z);
        divide_by_scale(as_column(z, Z->V.rows), Z->F->scaling.column);
        copy(&A->domain, z, Z->V.at);
        solve_gram(Z->F, some_columns(Z->V, 0, 1));
        apply(A, Z->V.at, Z->U.at);
        Z->trusts_factor = fabs(real_dot(&A->range, Z->U.at, Z->U.at) / real_dot(&A->domain, z, Z->V.at) -
                                1) <= ENOUGH_DIGITS;
    }
    return KRYLSQ_OK;
}

/* By a solve with a route that factors, if the last one did not. */
static int find_factor(engine *e, strategy *s, attempt **factored)
{
    const linop *A = s->facts.A;
    meter unwatched = {.team = &e->team, .limit = INT32_MAX};
    answer out;
    if (*factored && (*factored)->F)
        return KRYLSQ_OK;
    const task t = {take_block(&e->work, rows_of(A), 1), take_block(&e->work, columns_of(A), 1),
                    .wants_factor = true, .meter = &unwatched, .work = &e->work};
    TRY(arena_status(&e->work));
    randomize(&A->range, 1, t.B.at);
    const int status = strategy_solve(s, &t, &out);
    *factored = status == KRYLSQ_OK ? out.factored : NULL;
    return *factored ? KRYLSQ_OK
                     : FAIL(status == KRYLSQ_ERROR_MEMORY ? status : KRYLSQ_ERROR_UNSUPPORTED,
                            "standard errors and covariance need a factor of A, and no route could make "
                            "one within memory-limit");
}

int prepare_inverse(engine *e, inverse *Z)
{
    face *whole = e->constrained ? &e->constrained->engine.whole : NULL;
    if (whole && !whole->is_ready)
        return FAIL(KRYLSQ_ERROR_NUMERICAL, "standard errors and covariance need a fit that could be set up");
    strategy *s = whole ? whole->strategy : e->strategy;
    attempt **factored = whole ? &whole->last.factored : &e->factored;
    *Z = (inverse){e, whole, whole ? whole->free : (selection){.count = columns_of(e->original)}, .width = 1};
    if (s)
        TRY(find_factor(e, s, factored));
    Z->is_undetermined = TAKE(&e->work, bool, Z->free.count);
    TRY(arena_status(&e->work));
    Z->F = s && (*factored)->F->rank > 0 ? (*factored)->F : NULL;
    memset(Z->is_undetermined, !Z->F && e->damp == 0, (size_t)Z->free.count);
    Z->f = Z->F ? (*factored)->facts : NULL;
    const linop *A = Z->F ? Z->f->A : e->original;
    Z->is_sideways = Z->F && columns_of(A) > Z->free.count;
    if ((double)A->entries * (double)Z->free.count > FEW_TERMS)
        Z->width = max64(2, min64(FACTOR_WIDTH, (1 << 23) / (rows_of(A) + columns_of(A))));
    Z->E = take_block(&e->work, Z->free.count, Z->width);
    Z->V = take_block(&e->work, columns_of(A), Z->is_sideways ? 2 * Z->width : Z->width);
    Z->U = take_block(&e->work, rows_of(A), Z->width);
    TRY(arena_status(&e->work));
    if (!Z->F || Z->is_sideways)
        return KRYLSQ_OK;
    TRY(find_undetermined(Z));
    return test_factor(Z);
}

/* The projection P on the null space of [A, λI] has λ²Z as its leading block. A second pass takes out the
 * rounding of the first. */
static int apply_sideways(const inverse *Z, int64_t count, double *forms)
{
    const block V = some_columns(Z->V, 0, count), U = some_columns(Z->U, 0, count),
                X = some_columns(Z->V, Z->width, count);
    const double inverse_damp = 1 / Z->e->damp;
    zero_block(V);
    add_block(inverse_damp, some_columns(Z->E, 0, count), some_rows(V, 0, Z->E.rows));
    for (int pass = 0; pass < 2; pass++) {
        apply_block(Z->f->A, false, V, U);
        TRY(solve_side(Z, false, U, X));
        add_block(-1, X, V);
    }
    for (int64_t k = 0; k < count; k++) {
        forms[k] = square(weighted_norm(some_columns(V, k, 1), NULL));
        scale(&Z->f->A->domain, inverse_damp, column_of(V, k));
    }
    return KRYLSQ_OK;
}

/* The same as for Z, with the inverse of TᴴT. Leaves the rows of (Tᴴ)⁺e that belong to the equalities in
 * Z->U, and all of it unless the factor is trusted. */
static int apply_unconstrained(const inverse *Z, block E, block of_equalities, double *forms)
{
    const block V = some_columns(Z->V, 0, E.columns), U = some_columns(Z->U, 0, E.columns);
    copy_block(E, false, V);
    if (Z->trusts_factor)
        solve_gram(Z->F, V);
    else
        TRY(solve_side(Z, true, V, U));
    if (Z->trusts_factor && of_equalities.rows > 0)
        apply_block(Z->face->of_E, false, V, of_equalities);
    for (int64_t k = 0; k < E.columns; k++)
        forms[k] = Z->trusts_factor ? fmax(0, real_dot(&Z->f->A->domain, column_of(E, k), column_of(V, k)))
                                    : square(weighted_norm(some_columns(U, k, 1), NULL));
    return KRYLSQ_OK;
}

/* Z e = (TᴴT)⁻¹ (e - Eᴴu) for the u at which E makes that 0, which is found as the face finds its
 * multipliers. */
int apply_inverse(const inverse *Z, int64_t count, bool wants_columns, double *forms)
{
    enum { MOST_PASSES = 30 };
    const double negligible = 1e-12;
    const int64_t r = Z->face ? equalities_of(Z->face) : 0;
    const block E = some_columns(Z->E, 0, count), u = sub_block(Z->U, Z->U.rows - r, 0, r, count);
    for (int64_t k = 0; k < count && !Z->F; k++) { /* A = 0 */
        forms[k] = square(weighted_norm(some_columns(E, k, 1), NULL) / Z->e->damp);
        scale_into(&Z->e->original->domain, 1 / square(Z->e->damp), column_of(E, k), column_of(Z->V, k));
    }
    if (!Z->F || Z->is_sideways)
        return Z->F ? apply_sideways(Z, count, forms) : KRYLSQ_OK;
    double before = INFINITY;
    for (int pass = 0;; pass++) {
        TRY(apply_unconstrained(Z, E, u, forms));
        bool is_met = true;
        for (int64_t k = 0; k < count; k++)
            is_met &= weighted_norm(some_columns(u, k, 1), NULL) <= negligible * sqrt(forms[k]);
        const double left = weighted_norm(u, NULL);
        if (!Z->face || is_met || !(left < before / 2) || pass == MOST_PASSES)
            break;
        before = left;
        for (int64_t k = 0; k < count && Z->face->Y.at; k++)
            solve_for_multipliers(Z->face, column_of(u, k));
        apply_block_add(Z->face->of_E, true, -1, u, 1, E);
    }
    return !wants_columns || Z->trusts_factor
               ? KRYLSQ_OK
               : solve_side(Z, false, some_columns(Z->U, 0, count), some_columns(Z->V, 0, count));
}

static bool has_selected_inversion(const inverse *Z)
{
    return Z->trusts_factor && Z->F->table->inverse_diagonal && !(Z->face && equalities_of(Z->face) > 0);
}

int find_inverse_diagonal(const inverse *Z, double *diagonal)
{
    const int64_t n = Z->free.count;
    int64_t index[FACTOR_WIDTH] = {0}, count = 0;
    double forms[FACTOR_WIDTH];
    const int status = has_selected_inversion(Z)
                           ? Z->F->table->inverse_diagonal(Z->F, Z->f->memory_limit, diagonal)
                           : DECLINED;
    for (int64_t j = 0; j < n && status == KRYLSQ_OK; j++)
        for (int64_t k = 0; k < Z->F->recovered.columns; k++)
            diagonal[j] += squared(*entry(Z->F->recovered, j, k));
    for (int64_t j = 0; j < n && status == DECLINED; j++) {
        index[count] = j;
        count += !Z->is_undetermined[j];
        if (count < Z->width && (j + 1 < n || count == 0))
            continue;
        zero_block(some_columns(Z->E, 0, count));
        for (int64_t k = 0; k < count; k++)
            *entry(Z->E, index[k], k) = 1;
        TRY(apply_inverse(Z, count, false, forms));
        for (; count > 0; count--)
            diagonal[index[count - 1]] = forms[count - 1];
    }
    return status == DECLINED ? KRYLSQ_OK : status;
}

/* Σ s Z sᴴ over `count` rows s of S from `first` on. Where they are too many to take one by one, several
 * share a solve, with random signs (Hutchinson, "A stochastic estimator of the trace of the influence matrix
 * for Laplacian smoothing splines", 1989). */
static int sum_over_rows(const inverse *Z, linop *S, int64_t first, int64_t count, double *sum)
{
    enum { FEWEST_PROBES = 64 };
    const double most_terms = 1e9;
    const int64_t probes =
        S->is_sparse
            ? min64(count, max64(FEWEST_PROBES, (int64_t)(most_terms / (double)(S->entries + 1) / 10)))
            : count;
    const block R = take_block(&Z->e->work, rows_of(S), Z->width),
                G = take_block(&Z->e->work, columns_of(S), Z->width);
    random_stream stream = random_start(option_seed(Z->e->options), 0);
    double forms[FACTOR_WIDTH];
    TRY(arena_status(&Z->e->work));
    *sum = 0;
    for (int64_t done = 0; done < probes; done += Z->width) {
        const int64_t width = min64(Z->width, probes - done);
        zero_block(R);
        for (int64_t k = 0; k < width; k++)
            for (int64_t i = done + k; i < count; i += probes)
                *entry(R, first + i, k) = random_centred(&stream) < 0 ? -1 : 1;
        apply_block(S, true, some_columns(R, 0, width), some_columns(G, 0, width));
        for (int64_t k = 0; k < width; k++)
            for (int64_t j = 0; j < Z->free.count; j++)
                *entry(Z->E, j, k) = *entry(G, selected(Z->free, j), k);
        TRY(apply_inverse(Z, width, false, forms));
        for (int64_t k = 0; k < width; k++)
            *sum += forms[k];
    }
    return KRYLSQ_OK;
}

/* The rows of A and those of the penalty share the rank between them, so the fewer will do. */
int count_parameters(const inverse *Z, double *trace)
{
    linop *S = Z->face ? Z->face->system->S : Z->e->damped;
    const int64_t m = rows_of(Z->e->original), penalty_rows = rows_of(S) - m,
                  of_equalities = Z->face ? rank_of_equalities(Z->face) : 0;
    *trace = 0;
    if (!Z->F)
        return KRYLSQ_OK;
    if (of_equalities < 0 || Z->is_sideways || penalty_rows > m)
        return sum_over_rows(Z, S, 0, m, trace);
    if (penalty_rows > 0)
        TRY(sum_over_rows(Z, S, m, penalty_rows, trace));
    *trace = (double)(Z->F->rank - of_equalities) - *trace;
    return KRYLSQ_OK;
}
