#include "refine/correction.h"

#include "dense/dense.h"
#include "dense/vector.h"
#include "factor/null_space.h"
#include "refine/seminormal.h"

corrector take_corrector(factor *F, linop *A, arena *work, meter *m)
{
    const bool adjoint = A != F->T;
    const block range = take_block(work, rows_of(A), 4), domain = take_block(work, columns_of(A), 2),
                inner = take_block(work, columns_of(F->T), 5);
    if (work->failed)
        return (corrector){0};
    return (corrector){.F = F,
                       .A = A,
                       .adjoint = adjoint,
                       .scaling = adjoint ? adjoint_scaling(F->scaling) : F->scaling,
                       .meter = m,
                       .dx = column_of(domain, 0),
                       .spare_domain = column_of(domain, 1),
                       .r = column_of(range, 0),
                       .r_low = column_of(range, 1),
                       .spare_range = column_of(range, 2),
                       .s = column_of(range, 3),
                       .g = column_of(inner, 0),
                       .y = column_of(inner, 1),
                       .p = column_of(inner, 2),
                       .z = column_of(inner, 3),
                       .t = column_of(inner, 4)};
}

/* The size of A dx, by a product. */
static double fit_of_correction(const corrector *c)
{
    apply(c->A, c->dx, c->spare_range);
    return weighted_norm(in_range(c, c->spare_range), c->scaling.row);
}

/* P r beside the heaviest rows, and beside each row's own size. Rounding in heavy rows that are
 * ill-conditioned by themselves shows in the light ones, so the second may be larger. */
static double fit_by_rows(const corrector *c)
{
    const double slack = 0x1p12;
    copy(&c->A->range, c->r, c->spare_range);
    c->F->table->keep_outside(c->F, c->spare_range);
    const double whole = sqrt(axpy(&c->A->range, -1, c->r, c->spare_range));
    return fmax(whole * extremes_of(rows_of(c->A), c->scaling.row).min,
                weighted_norm(in_range(c, c->spare_range), c->scaling.row) / slack);
}

/* What a kind's corrector is given. It leaves dx, and returns ‖P r‖, the part of the residual that a
 * correction could remove; or NaN if that takes another product. */
typedef struct round_data {
    bool doubled;
    double size;     /* of x */
    double residual; /* in the factor's scaling */
    correction *out;
} round_data;

static double correct_by_inverse(corrector *c, round_data now)
{
    c->F->table->solve(c->F, c->adjoint, in_range(c, c->r), in_domain(c, c->dx));
    return now.residual;
}

static double correct_by_gram(corrector *c, round_data now)
{
    const double fit = solve_seminormal(c, now.doubled, now.size, now.out);
    if (c->F->rank == rows_of(c->A))
        return now.residual;
    /* For a wide A that is ‖dx‖, which bounds the fit. A cycle leaves dx 0 where it is small enough. */
    return !c->adjoint || (c->F->kind == FACTOR_MULTIGRID && now.out->is_final) ? fit : NAN;
}

/* Brings s nearer to the least residual, and leaves r - s in r. */
static void update_least_residual(corrector *c)
{
    factor *F = c->F;
    const space *range = &c->A->range;
    if (c->has_s) {
        F->table->solve(F, true, in_domain(c, c->y), in_range(c, c->spare_range));
        axpy(range, -1, c->spare_range, c->s);
    } else {
        zero(range, c->s);
    }
    linear(range, 1, c->r, -1, c->s, c->spare_range);
    F->table->keep_outside(F, c->spare_range);
    axpy(range, 1, c->spare_range, c->s);
    axpy(range, -1, c->s, c->r);
    axpy(range, 1, c->r_low, c->r);
    c->has_s = true;
}

/* Q is that of a nearby matrix, so doubled precision also refines the least residual s. A⁺ r = A⁺ (r - s) +
 * (AᴴA)⁺ Aᴴs holds for any s, and both terms then are small (Björck, "Iterative refinement of linear least
 * squares solutions I", 1967). */
static double correct_by_q(corrector *c, round_data now)
{
    factor *F = c->F;
    const bool is_consistent = F->rank == rows_of(c->A),
               splits = now.doubled && c->x && !c->adjoint && !is_consistent;
    if (splits)
        update_least_residual(c);
    const double fit = F->table->solve(F, c->adjoint, in_range(c, c->r), in_domain(c, c->dx));
    if (!splits)
        return is_consistent ? now.residual : fit;
    accurate_adjoint(c->A, c->s, NULL, c->y, c->spare_domain);
    copy(&c->A->domain, c->y, c->g);
    solve_gram(F, in_domain(c, c->g));
    axpy(&c->A->domain, 1, c->g, c->dx);
    return fmin(fit, fit_of_correction(c));
}

static double correct_by_rows(corrector *c, round_data now)
{
    const double by_rows = !c->adjoint && c->x ? fit_by_rows(c) : NAN, fit = correct_by_q(c, now);
    return isnan(by_rows) ? fit : by_rows;
}

static double (*const correctors[FACTOR_KINDS])(corrector *c, round_data now) = {
    [FACTOR_LU] = correct_by_inverse,     [FACTOR_HERMITIAN] = correct_by_inverse,
    [FACTOR_GRAM] = correct_by_gram,      [FACTOR_SKETCH] = correct_by_gram,
    [FACTOR_MULTIGRID] = correct_by_gram, [FACTOR_ORTHOGONAL] = correct_by_q,
    [FACTOR_ROW_STABLE] = correct_by_rows};

/* Sets r, and for a tall A without Q also g = Aᴴr. */
static void find_residual(corrector *c, const scalar *b, bool doubled, correction *out)
{
    linop *A = c->A;
    /* The rounding of heavy rows would swamp the light ones, which a row-stable factor keeps apart. */
    const bool needs_gradient = !c->adjoint && is_seminormal(c->F),
               is_accurate = (doubled || (c->F->kind == FACTOR_ROW_STABLE && !c->adjoint)) && c->x;
    if (A->table->residual_pass) {
        c->r[0] = A->table->residual_pass(A, b != NULL, c->x, is_accurate, c->g);
    } else if (is_accurate) {
        accurate_residual(A, b, c->x, c->r, c->r_low);
        if (needs_gradient)
            accurate_adjoint(A, c->r, c->r_low, c->g, c->spare_domain);
    } else if (!c->x && needs_gradient) {
        apply_adjoint(A, b, c->g);
    } else {
        if (b)
            copy(&A->range, b, c->r);
        /* With a gradient, one that is never corrected has its report's norms at no further pass. */
        if (c->x && !c->adjoint && (needs_gradient || c->F->has_no_gap))
            apply_twice(A, -1, c->x, b ? 1 : 0, c->r, c->g);
        else if (c->x)
            apply_add(A, -1, c->x, b ? 1 : 0, c->r);
    }
    out->residual = c->x ? norm(&A->range, c->r) : NAN;
    out->normal = c->x && !c->adjoint && (needs_gradient || (!doubled && c->F->has_no_gap))
                      ? norm(&A->domain, c->g)
                      : NAN;
}

double size_in_range(const corrector *c, const scalar *v, double most)
{
    if (c->F->kind != FACTOR_ROW_STABLE || c->adjoint)
        return weighted_norm(in_range(c, v), c->scaling.row);
    double squares = 0;
    for (int64_t i = 0; i < rows_of(c->A); i++)
        squares += fmin(squared(c->scaling.row[i] * v[i]), square(most));
    return fmax(sqrt(squares), norm(&c->A->range, v) * extremes_of(rows_of(c->A), c->scaling.row).min);
}

static double ratio(double a, double b)
{
    return a == 0 ? 0 : a / b;
}

static void measure_correction(const corrector *c, double unfitted, bool doubled, correction *out)
{
    const space *domain = &c->A->domain;
    const double whole = sqrt(linear(domain, 1, c->dx, c->x ? 1 : 0, c->x, c->spare_domain));
    out->length = equilibrated_norm(in_domain(c, c->dx), c->scaling.column);
    out->size = equilibrated_norm(in_domain(c, c->spare_domain), c->scaling.column);
    out->change = fmax(ratio(out->length, out->size), ratio(norm(domain, c->dx), whole));
    out->change = isnan(out->length) ? INFINITY : out->change;
    /* Wedin's bound, for changes of eps in each column of A. */
    const double noise = EPS * (out->size + unfitted / c->F->sigma_min);
    const double size = size_of_solution(c, in_domain(c, c->spare_domain));
    out->floor = ratio(noise / c->F->sigma_min, size);
    out->worst_change = ratio(out->length, size);
    out->noise += doubled ? EPS * noise : noise;
}

static void remove_null_part(const corrector *c, block X, block D, block P)
{
    if (c->F->null && !c->F->null->is_avoided && !c->adjoint && !c->keeps_null)
        shorten_correction(c->F, X, D, P);
}

correction find_correction(corrector *c, const scalar *b, const scalar *x, bool doubled)
{
    factor *F = c->F;
    correction out = {.rate = F->contraction};
    c->x = x;
    find_residual(c, b, doubled, &out);
    const bool is_consistent = F->rank == rows_of(c->A);
    const double size = x ? equilibrated_norm(in_domain(c, x), c->scaling.column) : 0,
                 residual = !x               ? 0
                            : c->scaling.row ? size_in_range(c, c->r, size)
                                             : out.residual;
    double fit = correctors[F->kind](c, (round_data){doubled, size, residual, &out});
    if (x) {
        fit = isnan(fit) && !c->A->table->residual_pass ? fit_of_correction(c) : fit;
        /* ‖b‖ ≤ ‖A‖ ‖x‖ + ‖r‖ stands in for both, and the columns have unit length. */
        out.backward = ratio(fit, fit <= EPS * size || !b ? size : fmax(size, size_in_range(c, b, size)));
    }
    out.backward = x && !isnan(out.backward) ? out.backward : INFINITY;
    remove_null_part(c, in_domain(c, x), in_domain(c, c->dx), in_domain(c, c->spare_domain));
    measure_correction(c, is_consistent ? 0 : residual, doubled, &out);
    return out;
}

double backward_in_norm(corrector *c, const scalar *b, const scalar *x)
{
    double *lengths = (double *)c->spare_domain;
    accurate_residual(c->A, b, x, c->r, c->r_low);
    copy(&c->A->range, c->r, c->spare_range);
    c->F->table->keep_outside(c->F, c->spare_range);
    const double fit = sqrt(axpy(&c->A->range, -1, c->r, c->spare_range));
    column_squares(c->A, lengths);
    for (int64_t j = 0; j < columns_of(c->A); j++)
        lengths[j] = sqrt(lengths[j]);
    return ratio(fit, fmax(weighted_norm(in_domain(c, x), lengths), norm(&c->A->range, b)));
}

void correct_block(const corrector *c, block X, block R, block G, block D)
{
    factor *F = c->F;
    if (!is_seminormal(F)) {
        F->table->solve(F, c->adjoint, R, D);
    } else if (c->adjoint) {
        solve_gram(F, R);
        apply_block(c->A, true, R, D);
    } else {
        apply_block(c->A, true, R, D);
        solve_gram(F, D);
    }
    remove_null_part(c, X, D, G);
}
