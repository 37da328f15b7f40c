/* laws [--hard|--large|--inequal|--graphs] FIRST COUNT [SECONDS]: checks the cases with seeds from FIRST on,
 * until either runs out.
 *
 * A case is one fit, posed in several ways. A small one is held to its exact answer, and a larger one to the
 * answer of the first way. */
#include <time.h>

#include "laws.h"

enum { WAYS = 6, MOST_TIES = 8, MOST_VALUES = 400 };

/* By how much an estimate may be too low. */
static const double SLACK = 10;
/* Beyond SOLVABLE, the residual must still match that of a fit damped by this share of each column. */
static const double REFERENCE_DAMPING = 1e-9;

typedef enum fault { NONE, FALSE_SUCCESS, LOW_ESTIMATE, UNSOLVED, WRONG_RANK, INACCURATE, FAULTS } fault;

static const char *const fault_names[] = {"",         "false success", "estimate too low",
                                          "unsolved", "wrong rank",    "inaccurate"};

typedef struct reference {
    fit fit;
    conditioning known;
    bool is_small;
    array X, damped; /* the second is made when it is needed */
    double error;    /* of X */
    bool is_exact, is_truncated;
    bool is_on_triangle; /* a fit with constraints, in pieces: its faces cannot have their rows scaled */
    double unmet;        /* of the equalities, by the exact answer; NaN if unknown */
    char detail[200];    /* of a fault */
    int column;          /* that has it */
} reference;

/* The root of what is minimised, and in *terms the size of what cancels in it. */
static double residual_of(const fit *f, int column, const double *x, double *terms)
{
    const array L = penalty_of(f);
    const double length = length_of(f->A.n, x);
    const bool shares_rounding = has_rows(f);
    double residual = *terms = 0;
    for (int i = 0; i < f->A.m + L.m; i++) {
        const double root = i >= f->A.m ? f->damp : f->w.a ? sqrt(f->w.a[i]) : 1;
        long double sum = i < f->A.m ? AT(f->B, i, column) : 0, size = fabsl(sum);
        for (int j = 0; j < f->A.n; j++) {
            const long double term = (long double)(i < f->A.m ? AT(f->A, i, j) : AT(L, i - f->A.m, j)) * x[j];
            sum -= term, size += fabsl(term);
            /* An equality passes the rounding of one unknown on to the others. */
            size += shares_rounding && i < f->A.m ? 1e-6 * fabs(AT(f->A, i, j)) * length : 0;
        }
        residual = hypot(residual, root * (double)sum);
        *terms = hypot(*terms, root * (double)size);
    }
    return residual;
}

static bool is_feasible(const fit *f, const double *x)
{
    for (int j = 0; f->lower.a && j < f->A.n; j++)
        if (!(x[j] >= f->lower.a[j] && x[j] <= f->upper.a[j]))
            return false;
    double terms = 0;
    for (int i = 0; i < f->C.m; i++) {
        const double excess = excess_of_row(f->C, f->d, i, x, &terms);
        if (!(fabs(excess) <= 1e-12 * terms))
            return false;
    }
    for (int i = 0; i < f->G.m; i++) {
        const double excess = excess_of_row(f->G, f->h, i, x, &terms);
        if (!(excess >= -1e-12 * terms))
            return false;
    }
    return true;
}

#define FAULT(kind, ...) (snprintf(ref->detail, sizeof ref->detail, __VA_ARGS__), (kind))

/* An x whose residual can be had whatever the condition: that of a damped fit, or for a larger one LAPACK's,
 * at a higher cut-off. */
static void find_rival(reference *ref)
{
    fit f = ref->fit;
    ref->damped = zeros(f.A.n, f.B.n);
    f.rcond = f.rcond > 0 ? 2 * f.rcond : REFERENCE_DAMPING;
    if (!ref->is_small)
        truncated_answer(&f, ref->damped, &(double){0});
    for (int c = 0; c < f.B.n && ref->is_small; c++)
        if (isnan(exact_answer(&ref->fit, c, REFERENCE_DAMPING, &AT(ref->X, 0, c), &AT(ref->damped, 0, c))))
            AT(ref->damped, 0, c) = NAN;
}

/* What cancels in the residual of the exact answer. For a larger fit that answer is dear to find, and beyond
 * SOLVABLE it excuses only an x that equals it. */
static double terms_of_exact_answer(const reference *ref, int column, const double *x)
{
    const double equal = 1e-6;
    const array exact = zeros(ref->X.m, 1);
    double terms = 0, distance = 0;
    if (ref->is_exact)
        residual_of(&ref->fit, column, &AT(ref->X, 0, column), &terms);
    if (ref->is_small || ref->fit.rcond > 0 || exact_answer(&ref->fit, column, 0, x, exact.a) != 0)
        return terms;
    for (int j = 0; j < exact.m; j++)
        distance = hypot(distance, x[j] - exact.a[j]);
    if (ref->known.even < SOLVABLE || distance <= equal * length_of(exact.m, exact.a))
        residual_of(&ref->fit, column, exact.a, &terms);
    return terms;
}

/* Where the singular values have no gap at the cut-off, only the residuals need agree. */
static fault check_residual(reference *ref, const restatement *r, int column, const double *x)
{
    const fit *f = &ref->fit;
    if (ref->is_small ? f->rcond > 0 : f->lower.a || has_rows(f))
        return NONE;
    if (!ref->damped.a)
        find_rival(ref);
    /* Idle bounds enclose the exact answer, but need not enclose this one. */
    for (int j = 0; j < f->A.n && strstr(r->name, "idle-bounds"); j++) {
        const double y = AT(ref->damped, j, column) / r->unit[j];
        if (y < r->block.lower.a[r->place[j]] || y > r->block.upper.a[r->place[j]])
            return NONE;
    }
    double terms = 0, own_terms = 0;
    const double least = residual_of(f, column, &AT(ref->damped, 0, column), &terms),
                 own = residual_of(f, column, x, &own_terms),
                 excess = own - 2 * least - REFERENCE_DAMPING * (terms + r->added_terms);
    /* The rounding of x itself counts only up to the size of b, or to that of the exact answer. */
    const double rounding = 100 * DBL_EPSILON;
    return excess > rounding * own_terms ||
                   (excess > 10 * terms && excess > rounding * terms_of_exact_answer(ref, column, x))
               ? FAULT(FALSE_SUCCESS, "residual %.3e, where %.3e can be had", own, least)
               : NONE;
}

/* Wedin's bound for a backward error of a thousand eps. It holds whatever the estimate says. */
static double perturbation_bound(const reference *ref, conditioning face, int column)
{
    const fit *f = &ref->fit;
    const double *x = &AT(ref->X, 0, column), condition = fmax(ref->known.given, face.given) *
                                                          fmax(ref->known.of_equalities, face.of_equalities);
    double terms = 0, size = 0;
    const double residual = residual_of(f, column, x, &terms);
    for (int k = 0; k < f->A.m * f->A.n; k++)
        size = fmax(size, fabs(f->A.a[k]) * (f->w.a ? sqrt(f->w.a[k % f->A.m]) : 1));
    const array L = penalty_of(f);
    for (int k = 0; k < L.m * L.n; k++)
        size = fmax(size, f->damp * fabs(L.a[k]));
    const double cut = ref->is_truncated ? fmax(DBL_EPSILON, 1e-3 * f->rcond * f->rcond) : DBL_EPSILON;
    return 1e3 * cut * condition * (length_of(f->A.n, x) + (size > 0 ? condition * residual / size : 0));
}

double truncation_bound(const fit *f, array X, int column, double condition)
{
    const conditioning known = {.given = condition, .of_equalities = 1};
    return perturbation_bound(&(reference){*f, known, .X = X}, known, column);
}

static bool is_at_bound(const fit *f, int j, double x, double reach)
{
    return f->lower.a && (fabs(x - f->lower.a[j]) <= reach || fabs(x - f->upper.a[j]) <= reach);
}

/* To the rounding of its terms, or to what a move of x by `reach` would do. */
static bool is_active(const fit *f, int i, const double *x, double reach)
{
    double terms = 0, largest = 0;
    const double excess = excess_of_row(f->G, f->h, i, x, &terms);
    for (int j = 0; j < f->G.n; j++)
        largest = fmax(largest, fabs(AT(f->G, i, j)));
    return excess <= 100 * DBL_EPSILON * terms + reach * largest;
}

/* Of the unknowns that x or the reference has further than `reach` from a bound, with the inequalities that
 * are active in both as equalities. */
static conditioning conditioning_of_face(const reference *ref, int column, const double *x, double reach)
{
    fit face = ref->fit;
    face.L = copy_of(penalty_of(&face));
    face.A = copy_of(face.A);
    const array active = zeros(face.A.n, face.G.m);
    int count = 0;
    for (int i = 0; face.G.a && i < face.G.m; i++)
        if (is_active(&face, i, x, reach) && is_active(&face, i, &AT(ref->X, 0, column), reach)) {
            for (int j = 0; j < face.A.n; j++)
                AT(active, j, count) = AT(face.G, i, j);
            count++;
        }
    face.C = count > 0 ? above(face.C, transposed((array){face.A.n, count, active.a})) : copy_of(face.C);
    for (int j = 0; j < face.A.n; j++) {
        const array parts[] = {face.A, face.L, face.C};
        const bool is_held =
            fabs(x[j] - AT(ref->X, j, column)) <= reach && is_at_bound(&face, j, x[j], reach);
        for (int k = 0; k < LENGTH(parts) && is_held; k++)
            for (int i = 0; i < parts[k].m; i++)
                AT(parts[k], i, j) = 0;
    }
    return conditioning_of(&face);
}

/* Bounds can leave free some columns that are nearly dependent, where the whole matrix has a gap. An unknown
 * that is off its bound by mere rounding does not mend that. Nor does the exact answer count if it rests on a
 * singular value of its face that `rcond` cuts off. */
static bool has_clear_face(const reference *ref, int column, const double *x, conditioning face)
{
    const double *exact = &AT(ref->X, 0, column), rounding = 100 * DBL_EPSILON * length_of(ref->X.m, exact);
    const conditioning own = conditioning_of_face(ref, column, exact, 0);
    /* The cut-off is a share of the whole matrix, however short the free columns are. */
    const double shorter = face.longest > 0 ? ref->known.longest / face.longest : 1,
                 given = fmax(fmax(face.given * shorter, own.given), ref->known.spread);
    if (ref->is_on_triangle && fmax(face.by_columns, own.by_columns) >= SOLVABLE)
        return false;
    return face.even < SOLVABLE && given * ref->fit.rcond * 1e3 < 1 && own.even < SOLVABLE &&
           conditioning_of_face(ref, column, x, rounding).even < SOLVABLE;
}

/* What scaling the rows first gains depends on the units of the columns, so it must hold in the new ones too.
 */
static bool is_clear_in_some_units(const reference *ref, const restatement *r)
{
    return ref->known.by_columns < SOLVABLE ||
           (ref->known.even < SOLVABLE && !ref->is_on_triangle &&
            (!strstr(r->name, "units") || conditioning_of(&r->block).even < SOLVABLE));
}

/* `y` is one block of an answer to the restated fit, in whose units the estimate holds. */
static fault check_column(reference *ref, const restatement *r, const outcome *out, int column,
                          const double *y)
{
    const fit *f = &ref->fit;
    const int n = f->A.n;
    const array x = zeros(n, 1);
    double distance = 0, own_distance = 0, size = length_of(out->X.m / r->copies, y), exact_size = 0;
    bool has_other_units = false;
    for (int j = 0; j < n; j++) {
        x.a[j] = y[r->place[j]] * r->unit[j];
        distance = hypot(distance, x.a[j] - AT(ref->X, j, column));
        own_distance = hypot(own_distance, (x.a[j] - AT(ref->X, j, column)) / r->unit[j]);
        exact_size = hypot(exact_size, AT(ref->X, j, column) / r->unit[j]);
        has_other_units |= r->unit[j] != 1;
    }
    const bool is_determined = ref->is_truncated || (f->rcond == 0 && is_clear_in_some_units(ref, r)) ||
                               ref->known.given * f->rcond * 1e3 < (f->rcond > 0) ||
                               (r->keeps_rank && ref->is_exact && out->rank == ref->known.rank * r->copies);
    const conditioning face = has_active_set(f) ? conditioning_of_face(ref, column, x.a, 0) : ref->known;
    if (!is_determined || (has_active_set(f) && !has_clear_face(ref, column, x.a, face)))
        return check_residual(ref, r, column, x.a);
    const double bound = perturbation_bound(ref, face, column), allowed = ref->is_truncated ? bound : 0;
    if (has_other_units && !ref->is_exact)
        return distance > 2 * bound + (size > exact_size ? DBL_EPSILON * ref->known.given : 0)
                   ? FAULT(INACCURATE, "off by %.1e, bound %.1e", distance, bound)
                   : NONE;
    size = fmax(size, exact_size);
    if (own_distance > SLACK * (out->estimate + ref->error) * size * sqrt(r->copies) + allowed)
        return FAULT(own_distance > 1e-6 * size ? FALSE_SUCCESS : LOW_ESTIMATE, "error %.1e, estimate %.1e",
                     own_distance / size, out->estimate);
    /* Where bounds leave several minimisers, the estimate may own up to one that is not the shortest. */
    const bool may_tie = has_active_set(&r->fit) && ref->known.rank < n && n * r->copies > MOST_TIES;
    /* And where the shortest x in very uneven units would spoil the fit. */
    const bool may_keep_fit = ref->known.rank < n && ref->known.spread > 1e6;
    if (!has_other_units && !may_tie && ref->known.given < SOLVABLE && !may_keep_fit &&
        distance > (bound + 1e3 * DBL_EPSILON * ref->known.given * (size - exact_size)) * sqrt(r->copies) *
                           (ref->is_exact ? 1 : 2) +
                       8 * DBL_EPSILON * size)
        return FAULT(isnan(out->estimate) ? FALSE_SUCCESS : INACCURATE,
                     "error %.1e, bound %.1e, estimate %.1e", distance / size, bound / size, out->estimate);
    return check_residual(ref, r, column, x.a);
}

/* Idle bounds are about as far off as the reference is long. The estimate is a share of the whole answer,
 * which a held unknown can make far longer. */
static bool may_reach_bounds(const reference *ref, const restatement *r, const outcome *out)
{
    const double whole = length_of(out->X.m * out->X.n, out->X.a) / sqrt(r->copies),
                 own = length_of(ref->X.m * ref->X.n, ref->X.a);
    return r->fit.lower.a &&
           out->estimate * (r->block.A.n > ref->X.m && own > 0 ? fmax(1, whole / own) : 1) > 1e-3;
}

/* The condition of a fit with bounds is also that of the columns that its answer leaves free, and that of the
 * rows that are active there. It is no less than the growth from the data to that answer. */
static bool has_hopeless_face(const reference *ref)
{
    for (int c = 0; ref->X.a && c < ref->X.n && has_active_set(&ref->fit) && ref->unmet == 0; c++) {
        const double *x = &AT(ref->X, 0, c);
        const conditioning face = conditioning_of_face(ref, c, x, 0);
        if (fmax(fmax(face.by_columns, face.of_equalities), growth_of(&ref->fit, c, x)) >= SOLVABLE)
            return true;
    }
    return false;
}

static fault check_outcome(reference *ref, const restatement *r, const outcome *out, bool has_estimate)
{
    const fit *f = &ref->fit;
    const bool is_clear = f->rcond > 0 ? ref->is_truncated || ref->known.given * f->rcond * 1e3 < 1
                                       : is_clear_in_some_units(ref, r);
    /* The minimum norm is in the caller's units, so there the condition as given counts. It also counts
     * with inequalities, where no answer shows which of them are active. */
    const bool is_solvable = (ref->known.rank == f->A.n && (ref->X.a || !f->G.a)
                                  ? ref->known.by_columns
                                  : fmax(ref->known.given, has_rows(f) ? ref->known.spread : 1)) < SOLVABLE;
    if (out->status == KRYLSQ_PRIMAL_INFEASIBLE)
        return ref->unmet == 0 || f->is_feasible || !has_rows(f) ? FAULT(UNSOLVED, "called infeasible")
                                                                 : NONE;
    if (out->status != KRYLSQ_OK)
        return (is_clear && is_solvable && !has_hopeless_face(ref)) || out->status < 0
                   ? FAULT(UNSOLVED, "%s", krylsq_status_name(out->status))
                   : NONE;
    for (int c = 0; c < f->B.n; c++)
        if (!is_feasible(&r->fit, &AT(out->X, 0, c)))
            return FAULT(FALSE_SUCCESS, "x breaks a constraint");
    if (ref->unmet > 0 || !ref->X.a)
        return NONE;
    for (int c = 0; c < f->B.n; c++)
        for (int k = 0; k < r->copies; k++) {
            const fault found = check_column(ref, r, out, c, &AT(out->X, k * (out->X.m / r->copies), c));
            ref->column = c;
            if (found != NONE)
                return found;
        }
    if (has_estimate && isnan(out->estimate))
        return FAULT(LOW_ESTIMATE, "no estimate");
    return is_clear && r->keeps_rank && !may_reach_bounds(ref, r, out) && out->rank >= 0 &&
                   out->rank != ref->known.rank * r->copies
               ? FAULT(WRONG_RANK, "rank %d for %d", out->rank, ref->known.rank * r->copies)
               : NONE;
}

static void find_reference(reference *ref, const outcome *first)
{
    const fit *f = &ref->fit;
    ref->X = zeros(f->A.n, f->B.n);
    if (f->rcond > 0 && !f->lower.a && !has_rows(f) && ref->known.given * f->rcond * 1e3 >= 1) {
        double condition = 0;
        const int rank = truncated_answer(f, ref->X, &condition);
        ref->is_truncated = rank >= 0;
        if (ref->is_truncated) {
            ref->known = (conditioning){rank, condition, condition, condition, 1, 1, ref->known.longest};
            return;
        }
    }
    ref->is_exact = ref->is_small;
    for (int c = 0; c < f->B.n && ref->is_exact; c++) {
        ref->unmet = exact_answer(f, c, 0, &AT(first->X, 0, c), &AT(ref->X, 0, c));
        ref->is_exact = !isnan(ref->unmet);
    }
    if (ref->is_exact)
        return;
    ref->X = first->status == KRYLSQ_OK ? first->X : (array){0};
    ref->error = first->estimate;
    ref->unmet = first->status == KRYLSQ_OK ? 0 : NAN;
}

/* LAPACK's truncated answer can be too far off for the bounds around it to be idle. */
static bool has_sure_digits(const reference *ref)
{
    for (int c = 0; c < ref->X.n; c++)
        if (perturbation_bound(ref, ref->known, c) > length_of(ref->X.m, &AT(ref->X, 0, c)))
            return false;
    return true;
}

static call draw_call(const fit *f, bool by_multigrid)
{
    if (by_multigrid && !f->lower.a && !has_rows(f) && !f->L.a && f->rcond < 1e-12)
        return (call){(storage)(1 + below(CSC)), (entry_point)below(LSTSQ), chance(0.2),
                      .by_multigrid = true};
    const bool is_plain = !f->w.a && f->damp == 0 && !has_rows(f) && !f->lower.a;
    const entry_point entry = (entry_point)below(is_plain ? STREAM : LSTSQ);
    return (call){(storage)below(entry >= LSTSQ ? CSR : STORAGES), entry,
                  .as_complex = !has_active_set(f) && chance(0.2)};
}

typedef struct tally {
    long cases, exact, solves, by_multigrid, faults[FAULTS];
} tally;

/* Most faults are in small fits in very uneven units, so the hard mode spends its time on those. */
static bool is_hard(const reference *ref)
{
    return ref->is_small && ref->fit.B.n <= 4 && ref->known.given >= 1e9;
}

typedef enum mode { USUAL, ONLY_HARD, ONLY_LARGE, WITH_INEQUALITIES, ONLY_GRAPHS } mode;

/* The baselines, and single precision. Neither takes constraints, so those are left out. */
static bool check_other_calls(uint64_t seed, reference *ref, tally *t)
{
    const fit *f = &ref->fit;
    const fit free = {f->family, f->A, f->B, f->w, .damp = f->damp, .rcond = f->rcond};
    const call how = {(storage)below(STORAGES), (entry_point)below(LSTSQ), chance(0.2),
                      .method = chance(0.5) ? "gelsd" : "gelsy"};
    const bool is_plain = !f->w.a && f->damp == 0 && !has_rows(f);
    if (baseline_agrees(&free, how, ref->detail, sizeof ref->detail) &&
        (!is_plain || obeys_in_single(&free, ref->known, ref->detail, sizeof ref->detail)))
        return true;
    t->faults[INACCURATE]++;
    printf("seed %llu: %s. %s %dx%d, rank %d, condition %.0e (%.0e by columns, %.0e in even units)\n",
           (unsigned long long)seed, ref->detail, f->family, f->A.m, f->A.n, ref->known.rank,
           ref->known.given, ref->known.by_columns, ref->known.even);
    print_fit(&free);
    return false;
}

static void print_fault(uint64_t seed, fault found, const reference *ref, const restatement *r, call how,
                        const outcome *out)
{
    static const char *const storages[] = {"dense", "row-major", "CSR", "CSC", "operator"},
                             *const entries[] = {"solver",        "each column",     "second solve",
                                                 "after changed", "lstsq",           "batch",
                                                 "stream",        "replayed stream", "ranks"};
    const fit *f = &ref->fit;
    printf("seed %llu: %s: %s. %s %dx%d, rank %d, condition %.0e (%.0e in even units);%s%s%s%s%s%s; %s%s, "
           "%s;%s; "
           "rank %d by %s\n",
           (unsigned long long)seed, fault_names[found], ref->detail, f->family, f->A.m, f->A.n,
           ref->known.rank, ref->known.given, ref->known.even, r->fit.w.a ? " weights" : "",
           r->fit.damp > 0 ? " damp" : "", r->fit.lower.a ? " bounds" : "", r->fit.C.a ? " equalities" : "",
           r->fit.G.a ? " inequalities" : "", f->rcond > 0 ? " rcond" : "", how.as_complex ? "complex " : "",
           storages[how.storage], entries[how.entry], r->name, out->rank, out->route);
    print_fit(r->copies > 1 ? f : &r->fit);
    printf("# column %d of the answer, and of the reference for the fit as it was drawn\n", ref->column);
    print_array("x", (array){out->X.m / r->copies, 1, &AT(out->X, 0, ref->column)}, true);
    print_array("reference", (array){f->A.n, 1, ref->X.a ? &AT(ref->X, 0, ref->column) : NULL}, true);
    fflush(stdout);
}

static restatement restate_case(const reference *ref)
{
    const bool is_sure = ref->unmet == 0 && ref->known.even < SOLVABLE &&
                         (ref->is_exact || ref->error < 1e-6) &&
                         (ref->fit.rcond == 0 || (ref->is_truncated && has_sure_digits(ref)));
    return restate(&ref->fit, is_sure ? ref->X : (array){0}, ref->known.rank == ref->fit.A.n, ref->is_small);
}

/* A triangle is dense, so many copies of a block would take long. */
static bool check_in_pieces(uint64_t seed, reference *ref, tally *t)
{
    /* The estimate repeats a constrained solve up to seven times, on every rank. */
    enum { MOST_UNKNOWNS = 400, MOST_WITH_ACTIVE_SET = 64 };
    const restatement r = restate_case(ref);
    if (has_active_set(&r.fit) ? r.fit.A.n > MOST_WITH_ACTIVE_SET || r.copies > 1 : r.fit.A.n > MOST_UNKNOWNS)
        return true;
    const call how = {(storage)below(OPERATOR), STREAM + seed % (ENTRIES - STREAM),
                      .as_complex = !has_active_set(&r.fit) && chance(0.2)};
    const outcome out = run_fit(&r.fit, how);
    ref->is_on_triangle = r.fit.lower.a || has_rows(&r.fit);
    const fault found = check_outcome(ref, &r, &out, true);
    t->solves++;
    t->faults[found]++;
    if (found != NONE)
        print_fault(seed, found, ref, &r, how, &out);
    return found == NONE;
}

static bool check_case(uint64_t seed, mode which, tally *t)
{
    const bool only_hard = which == ONLY_HARD;
    start_case(seed);
    reference ref = {.is_small = which != ONLY_LARGE && chance(which == ONLY_GRAPHS ? 0.8 : 0.93)};
    const fit *f = &ref.fit;
    const bool is_large = which == ONLY_LARGE || (which == ONLY_GRAPHS && !ref.is_small && chance(0.15));
    ref.fit = draw_fit(is_large       ? LARGE
                       : ref.is_small ? SMALL
                                      : MIDDLING,
                       only_hard ? (int)(seed % UNEVEN_CHOICES) : 0,
                       which == WITH_INEQUALITIES ? WITH_INEQUAL
                       : which == ONLY_GRAPHS     ? ON_GRAPHS
                                                  : GENERAL);
    if (ref.is_small || !only_hard)
        ref.known = conditioning_of(f);
    if (only_hard && !is_hard(&ref))
        return true;
    const outcome first = run_fit(f, (call){0});
    find_reference(&ref, &first);
    t->cases++;
    t->exact += ref.is_exact;
    for (int way = 0; way < WAYS; way++) {
        const restatement r = restate_case(&ref);
        call how = way == 0 && !*r.name ? (call){0} : draw_call(&r.fit, which == ONLY_GRAPHS);
        how.wants_values = way == 1 && (r.fit.A.m <= MOST_VALUES || r.fit.A.n <= MOST_VALUES);
        if (only_hard && r.copies > 1)
            continue;
        const outcome out = way == 0 && !*r.name ? first : run_fit(&r.fit, how);
        const fault found = out.sigma.a && !has_right_values(&r.fit, out.sigma, ref.detail, sizeof ref.detail)
                                ? INACCURATE
                                : check_outcome(&ref, &r, &out, how.entry < LSTSQ);
        t->by_multigrid +=
            strstr(out.route, "multigrid converged") || strstr(out.route, "multigrid-cg converged");
        t->solves++;
        if (found == NONE)
            continue;
        t->faults[found]++;
        print_fault(seed, found, &ref, &r, how, &out);
        return false;
    }
    return check_other_calls(seed, &ref, t) && check_in_pieces(seed, &ref, t);
}

int main(int argc, char **argv)
{
    const char *flag = argc > 1 ? argv[1] : "";
    const mode which = strcmp(flag, "--hard") == 0      ? ONLY_HARD
                       : strcmp(flag, "--large") == 0   ? ONLY_LARGE
                       : strcmp(flag, "--inequal") == 0 ? WITH_INEQUALITIES
                       : strcmp(flag, "--graphs") == 0  ? ONLY_GRAPHS
                                                        : USUAL;
    argc -= which != USUAL;
    argv += which != USUAL;
    if (argc < 3) {
        fprintf(stderr, "usage: laws [--hard|--large|--inequal|--graphs] FIRST COUNT [SECONDS]\n");
        return 2;
    }
    const uint64_t first = strtoull(argv[1], NULL, 10), count = strtoull(argv[2], NULL, 10);
    const double seconds = argc > 3 ? strtod(argv[3], NULL) : INFINITY;
    const time_t start = time(NULL);
    tally t = {0};
    long failed = 0;
    for (uint64_t k = 0; k < count && difftime(time(NULL), start) < seconds; k++)
        failed += !check_case(first + k, which, &t);
    start_case(0);
    printf("%ld cases from seed %llu, %ld with an exact answer, in %ld solves", t.cases,
           (unsigned long long)first, t.exact, t.solves);
    if (which == ONLY_GRAPHS) { /* where giving way must stay the exception */
        printf(", %ld by multigrid", t.by_multigrid);
        failed += t.cases > 100 && 3 * t.by_multigrid < t.solves;
    }
    for (int kind = FALSE_SUCCESS; kind < FAULTS; kind++)
        printf("; %s %ld", fault_names[kind], t.faults[kind]);
    printf("\ncases passed %d failed %d skipped 0\n", failed == 0, failed > 0);
    return failed > 0;
}
