#include "constrain/active_set.h"

#include "dense/dense.h"
#include "dense/kernels.h"

/* A column that keeps less of its length beside the free ones depends on them. */
static const double DEPENDENT = 200 * EPS;

/* Unknowns that start between their bounds are freed in passes, as by pivoting, so that neighbours in a
 * smooth kernel do not fill the basis. The steps free those that remain, if they lower the residual. */
static const double STARTING_SHARES[] = {1e-1, 1e-3, 1e-6};

/* A slope from the Gram matrix counts if it is this share of its terms, far above their rounding. */
static const double CLEAR_SLOPE = 1e-10;

/* The free columns are Q T, and y = Qᵀr. */
typedef struct active_set {
    const reduced *problem;
    box bounds;
    const dense_kernel_table *kernels;
    const double *c;
    double *x;
    block Q, T;
    int64_t count;
    int32_t *free, *candidate;
    bool *is_free, *is_tried; /* tried since the residual last fell */
    double *r, *y, *d, *slope;
    double *slope_at_zero; /* Mᵀc, if there is a Gram matrix */
} active_set;

int expect_columns(arena *pool, reduced *problem, int64_t count, double memory_limit)
{
    /* A right-hand side saves some ten products with M, and the Gram matrix costs n / 2 at ten times the
     * rate. */
    enum { UNKNOWNS_PER_COLUMN = 32 };
    const int64_t n = problem->M.columns;
    if (problem->gram.at || UNKNOWNS_PER_COLUMN * (count - 1) < n || 4 * scalar_bytes(n, n) > memory_limit)
        return KRYLSQ_OK;
    const block G = take_block(pool, n, n);
    TRY(arena_status(pool));
    multiply_blocks(1, problem->M, true, problem->M, 0, G);
    problem->gram = G;
    return KRYLSQ_OK;
}

/* Takes the free columns' part out of v, twice if much cancels, and returns the length of the rest. */
static double orthogonalize(const active_set *a, double *v, double length, double *along)
{
    const block Q = some_columns(a->Q, 0, a->count);
    double before = INFINITY;
    zero_scalars(a->count, along);
    for (int pass = 0; pass < 2 && length < 0.5 * before; pass++) {
        zero_scalars(a->count, a->d);
        add_product_with(Q, true, 1, v, a->d);
        add_product_with(Q, false, -1, a->d, v);
        a->kernels->linear(a->count, 1, a->d, 1, along, along);
        before = length;
        length = sqrt(a->kernels->dot(Q.rows, v, v));
    }
    return length;
}

/* Column j is refused if it keeps no more than `min_share` of its length beside the free ones. */
static bool release(active_set *a, int32_t j, double min_share)
{
    const double length = a->problem->length[j];
    a->is_tried[j] = true;
    if (a->count == a->Q.columns)
        return false;
    double *q = column_of(a->Q, a->count), *t = column_of(a->T, a->count);
    copy_scalars(a->Q.rows, column_of(a->problem->M, j), q);
    t[a->count] = orthogonalize(a, q, length, t);
    if (!(t[a->count] > min_share * length))
        return false;
    a->kernels->linear(a->Q.rows, 1 / t[a->count], q, 0, q, q);
    a->y[a->count] = a->kernels->dot(a->Q.rows, q, a->r);
    a->free[a->count++] = j;
    return a->is_free[j] = true;
}

static void rotate(int64_t n, int64_t stride, double c, double s, double *restrict u, double *restrict v)
{
    for (int64_t i = 0; i < n * stride; i += stride) {
        const double first = u[i];
        u[i] = c * first + s * v[i];
        v[i] = c * v[i] - s * first;
    }
}

/* Rotations make T triangular again without its column k. */
static void fix(active_set *a, int64_t k)
{
    a->is_free[a->free[k]] = false;
    a->count--;
    for (int64_t j = k; j < a->count; j++) {
        a->free[j] = a->free[j + 1];
        copy_scalars(j + 2, column_of(a->T, j + 1), column_of(a->T, j));
    }
    for (int64_t j = k; j < a->count; j++) {
        double *top = entry(a->T, j, j);
        const double length = sqrt(square(top[0]) + square(top[1])), c = top[0] / length, s = top[1] / length;
        rotate(a->count - j, a->T.stride, c, s, top, top + 1);
        rotate(a->Q.rows, 1, c, s, column_of(a->Q, j), column_of(a->Q, j + 1));
        rotate(1, 1, c, s, a->y + j, a->y + j + 1);
    }
}

/* Towards the minimum over the free variables, fixing each that meets its bound on the way. */
static void descend_freely(active_set *a)
{
    const box b = a->bounds;
    for (int64_t first = 0; first >= 0;) {
        double share = 1;
        copy_scalars(a->count, a->y, a->d);
        solve_triangle(sub_block(a->T, 0, 0, a->count, a->count), UPPER, false, a->d);
        first = -1;
        for (int64_t k = 0; k < a->count; k++) {
            const int32_t j = a->free[k];
            const double room = (a->d[k] > 0 ? b.upper[j] : b.lower[j]) - a->x[j];
            if (fabs(room) < share * fabs(a->d[k]))
                share = room / a->d[k], first = k;
        }
        for (int64_t k = 0; k < a->count; k++) {
            const int32_t j = a->free[k];
            a->x[j] = clamped(b, j, k == first ? copysign(INFINITY, a->d[k]) : a->x[j] + share * a->d[k]);
            a->y[k] *= 1 - share;
        }
        if (first >= 0)
            fix(a, first);
    }
}

/* Leaves in r the residual's part outside the free columns, and returns its length. */
static double find_residual(active_set *a)
{
    const block M = a->problem->M;
    copy_scalars(M.rows, a->c, a->r);
    for (int64_t j = 0; j < M.columns; j++)
        if (a->x[j] != 0)
            a->kernels->linear(M.rows, -a->x[j], column_of(M, j), 1, a->r, a->r);
    return orthogonalize(a, a->r, sqrt(a->kernels->dot(M.rows, a->r, a->r)), a->y);
}

/* Of any variables that are released together, one at least moves inwards, so the residual falls. */
static int64_t release_steepest(active_set *a, int64_t wanted, double min_slope)
{
    const double *length = a->problem->length, *lower = a->bounds.lower, *upper = a->bounds.upper;
    int64_t released = 0, count = 0;
    /* Without branches, which the signs would defeat. */
    for (int32_t j = 0; j < a->problem->M.columns; j++) {
        const double g = a->slope[j], floor = min_slope * length[j];
        a->candidate[count] = j;
        count += (((g > floor) & (a->x[j] < upper[j])) | ((g < -floor) & (a->x[j] > lower[j]))) &
                 !(a->is_free[j] | a->is_tried[j]) & (length[j] > 0);
    }
    for (int64_t k = 0; k < count; k++)
        a->slope[k] = fabs(a->slope[a->candidate[k]]) / length[a->candidate[k]];
    while (released < wanted) {
        int64_t best = -1;
        double steepest = 0;
        for (int64_t k = 0; k < count; k++)
            if (a->slope[k] > steepest)
                steepest = a->slope[best = k];
        if (best < 0)
            break;
        a->slope[best] = 0;
        released += release(a, a->candidate[best], DEPENDENT);
    }
    return released;
}

/* slope = Mᵀc - MᵀM x, which is cheap while x has few entries. Returns the size of its terms for columns of
 * unit length, or 0 if it declines. */
static double find_slopes_by_gram(active_set *a, double size)
{
    const block G = a->problem->gram;
    int64_t entries = 0;
    for (int64_t j = 0; j < G.columns; j++)
        entries += a->x[j] != 0;
    if (!G.at || 2 * entries > a->Q.rows)
        return 0;
    copy_scalars(G.rows, a->slope_at_zero, a->slope);
    for (int64_t j = 0; j < G.columns; j++)
        if (a->x[j] != 0) {
            a->kernels->linear(G.rows, -a->x[j], column_of(G, j), 1, a->slope, a->slope);
            size += fabs(a->x[j]) * a->problem->length[j];
        }
    return size;
}

/* Only slopes from the residual itself can show that none is left. */
static int64_t release_some(active_set *a, int64_t wanted, double size, double residual)
{
    const double terms = find_slopes_by_gram(a, size);
    const int64_t released = terms > 0 ? release_steepest(a, wanted, CLEAR_SLOPE * terms) : 0;
    if (released > 0)
        return released;
    zero_scalars(a->problem->M.columns, a->slope);
    add_product_with(a->problem->M, true, 1, a->r, a->slope);
    return release_steepest(a, wanted, 4 * EPS * residual);
}

/* A variable is released once between two falls of the residual, so no set can come again. */
static int iterate(active_set *a, int64_t limit, int64_t *steps)
{
    /* A reduction costs as much as a sixth of the order in steps, or as freeing a quarter of it. */
    enum { FEW_STEPS = 4, STEP_SHARE = 32, FREE_SHARE = 12 };
    const block M = a->problem->M;
    const int64_t order = a->Q.columns;
    const double size = sqrt(a->kernels->dot(M.rows, a->c, a->c));
    double lowest = INFINITY;
    for (int64_t wanted = 1, step = 0; step < limit; step++, ++*steps) {
        if (a->problem->is_provisional &&
            (STEP_SHARE * (step - FEW_STEPS) > order || FREE_SHARE * a->count > order))
            return DECLINED;
        const double residual = find_residual(a);
        if (residual < lowest * (1 - 8 * EPS)) {
            lowest = residual;
            memset(a->is_tried, 0, (size_t)M.columns);
        }
        const int64_t before = a->count,
                      released = residual <= EPS * size ? 0 : release_some(a, wanted, size, residual),
                      most = a->count;
        descend_freely(a); /* with nothing released, this refines x */
        if (released == 0 && a->count == before)
            return KRYLSQ_OK;
        wanted = max64(1, 2 * (most - a->count) <= released ? 2 * released : released / 2);
    }
    return FAIL(KRYLSQ_ITERATION_LIMIT,
                "x is within its bounds, but %" PRId64 " steps did not find the active set", limit);
}

int solve_active_set(const reduced *problem, box bounds, arena *work, const double *b, double *x,
                     int64_t limit, int64_t *steps)
{
    const int64_t m = problem->M.rows, n = problem->M.columns, most = min64(m, n);
    arena_slot *mark = work->mark;
    active_set a = {problem,
                    bounds,
                    dense_kernels(),
                    b,
                    x,
                    take_block(work, m, most),
                    take_block(work, most, most),
                    0,
                    TAKE(work, int32_t, most),
                    TAKE(work, int32_t, n),
                    ZEROS(work, bool, n),
                    ZEROS(work, bool, n),
                    TAKE(work, double, m),
                    TAKE(work, double, most),
                    TAKE(work, double, most),
                    TAKE(work, double, n),
                    ZEROS(work, double, problem->gram.columns)};
    TRY(arena_status(work));
    if (problem->gram.at)
        add_product_with(problem->M, true, 1, b, a.slope_at_zero);
    find_residual(&a);
    for (int64_t pass = 0; pass < COUNT_OF(STARTING_SHARES); pass++)
        for (int32_t j = 0; j < n; j++)
            if (!a.is_free[j] && x[j] > bounds.lower[j] && x[j] < bounds.upper[j])
                release(&a, j, STARTING_SHARES[pass]);
    descend_freely(&a);
    const int status = iterate(&a, limit, steps);
    arena_rewind(work, mark);
    return status;
}
