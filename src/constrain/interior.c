/* Each finite bound and each inequality is a pair aᵀx - t = β, with a gap t ≥ 0 and a multiplier z ≥ 0. The
 * gaps are unknowns of their own, so no start need be feasible and a small gap loses no digits. An equality
 * is a pair whose gap stays 0. */
#include "constrain/interior.h"

#include "dense/dense.h"
#include "dense/vector.h"

/* A step ends this share of the way to the boundary. */
static const double TO_BOUNDARY = 0.995;
/* A pair is decided when the predictor takes its gap or its multiplier down to this share. */
static const double DECIDED = 0.05;
/* The least root of the mean t z, over that of the start: about the rounding of a gradient. */
static const double SMALLEST_GAP = 1e-13;

/* Proximal terms on x and on the multipliers of the rows, in equilibrated units. They keep the Newton system
 * within the reach of its factor, and change the steps but not their limit. */
typedef struct regularization {
    double primal, dual;
} regularization;

static const regularization FOR_CHOLESKY = {1e-14, 1e-10}, FOR_QR = {1e-24, 1e-22};

typedef struct interior {
    interior_request *r;
    const fit_system *s;
    const csr *C;
    int64_t n;
    int64_t bounds, gaps, count; /* pairs: the bounds, then the inequalities, then the equalities */
    int32_t *unknown;            /* of each bound */
    double *sign, *beta;         /* a is sign times a unit vector, or a row of C */
    double *unit;                /* of each unknown and then of each row, for equilibration */
    double *x, *t, *z;
    double *dx, *dt, *dz;
    double *gradient; /* Sᵀr + Σ z a */
    double *unmet;    /* β + t - aᵀx */
    double *weight;   /* of a aᵀ in the Newton system */
    double *scale, *residual;
    double size; /* of the gaps and multipliers at the start */
    bool by_qr;
} interior;

static double unit_of_pair(const interior *p, int64_t k)
{
    return p->unit[k < p->bounds ? p->unknown[k] : p->n + k - p->bounds];
}

static inline double product_with_pair(const interior *p, int64_t k, const double *x)
{
    if (k < p->bounds)
        return p->sign[k] * x[p->unknown[k]];
    double sum = 0;
    for (int32_t q = p->C->start[k - p->bounds]; q < p->C->start[k - p->bounds + 1]; q++)
        sum += p->C->value[q] * x[p->C->index[q]];
    return sum;
}

/* g += multiple a */
static inline void add_pair(const interior *p, int64_t k, double multiple, double *g)
{
    if (k < p->bounds) {
        g[p->unknown[k]] += p->sign[k] * multiple;
        return;
    }
    for (int32_t q = p->C->start[k - p->bounds]; q < p->C->start[k - p->bounds + 1]; q++)
        g[p->C->index[q]] += p->C->value[q] * multiple;
}

static bool is_fixed(const interior *p, int64_t j)
{
    return p->r->bounds.lower[j] == p->r->bounds.upper[j];
}

static double bound_of(const interior *p, int64_t j, int side)
{
    return is_fixed(p, j) ? INFINITY : side == 0 ? p->r->bounds.lower[j] : p->r->bounds.upper[j];
}

static void list_pairs(interior *p)
{
    const double common = p->s->longest > 0 ? p->s->longest : 1;
    int64_t k = 0;
    for (int32_t j = 0; j < p->n; j++) {
        p->unit[j] = p->s->length[j] > 0 ? p->s->length[j] : common;
        for (int side = 0; side < 2; side++)
            if (isfinite(bound_of(p, j, side))) {
                p->unknown[k] = j;
                p->sign[k] = side == 0 ? 1 : -1;
                p->beta[k] = p->sign[k] * bound_of(p, j, side);
                k++;
            }
    }
    for (int64_t i = 0; i < p->C->rows; i++) {
        double squares = 0;
        for (int32_t q = p->C->start[i]; q < p->C->start[i + 1]; q++)
            squares += square(p->C->value[q] / p->unit[p->C->index[q]]);
        p->unit[p->n + i] = squares > 0 ? 1 / sqrt(squares) : common;
        p->beta[k++] = p->r->d[i];
    }
}

/* The largest entries of the two residuals, in equilibrated units. */
typedef struct infeasibility {
    double primal, dual;
} infeasibility;

static infeasibility find_residuals(const interior *p)
{
    infeasibility most = {0, 0};
    copy_scalars(rows_of(p->s->S), p->r->b, p->residual);
    apply_twice(p->s->S, -1, p->x, 1, p->residual, p->gradient);
    for (int64_t k = 0; k < p->count; k++) {
        add_pair(p, k, p->z[k], p->gradient);
        p->unmet[k] = p->beta[k] + p->t[k] - product_with_pair(p, k, p->x);
        /* A far bound has only the rounding of its gap left. */
        const double own = (fabs(p->unmet[k]) - 4 * EPS * p->t[k]) * unit_of_pair(p, k);
        most.primal = own > most.primal ? own : most.primal;
    }
    for (int64_t j = 0; j < p->n; j++) {
        const double own = is_fixed(p, j) ? 0 : fabs(p->gradient[j]) / p->unit[j];
        most.dual = own > most.dual ? own : most.dual;
    }
    return most;
}

/* All products t z are alike, and large enough for the residuals of x. */
static void start(interior *p)
{
    const infeasibility first = find_residuals(p);
    double violation = 0;
    for (int64_t k = 0; k < p->count; k++)
        violation = fmax(violation, (k < p->gaps ? p->unmet[k] : fabs(p->unmet[k])) * unit_of_pair(p, k));
    p->size = fmax(first.dual, violation);
    for (int64_t k = 0; k < p->gaps && p->size > 0; k++) {
        p->t[k] = fmax(-p->unmet[k], p->size / unit_of_pair(p, k));
        p->z[k] = square(p->size) / p->t[k];
    }
}

static int factor_system(interior *p, arena *work, factor **F)
{
    const regularization proximal = p->by_qr ? FOR_QR : FOR_CHOLESKY;
    for (int64_t j = 0; j < p->n; j++)
        p->scale[j] = proximal.primal * square(p->unit[j]);
    for (int64_t k = 0; k < p->bounds; k++)
        p->scale[p->unknown[k]] += p->weight[k] = p->z[k] / p->t[k];
    for (int64_t k = p->bounds; k < p->count; k++)
        p->weight[k] =
            1 / ((k < p->gaps ? p->t[k] / p->z[k] : 0) + proximal.dual / square(unit_of_pair(p, k)));
    for (int64_t j = 0; j < p->n; j++)
        p->scale[j] = is_fixed(p, j) ? 0 : 1 / sqrt(p->scale[j]);
    return factor_newton(work, p->r->newton, p->weight + p->bounds, p->scale, p->by_qr, F);
}

/* The Newton step towards t z = centre, with the second-order term of the step that it replaces if
 * `corrects`. Returns the share of it that reaches the boundary. */
static double find_step(const interior *p, factor *F, double centre, bool corrects)
{
    double steepest = 0;
    copy_scalars(p->n, p->gradient, p->dx);
    for (int64_t k = 0; k < p->count; k++) {
        /* The change of t if z stayed. */
        p->dt[k] = k >= p->gaps ? 0
                   : corrects   ? (centre - p->dt[k] * p->dz[k]) / p->z[k] - p->t[k]
                                : -p->t[k];
        add_pair(p, k, p->weight[k] * (p->unmet[k] + p->dt[k]), p->dx);
    }
    F->table->solve_gram(F, as_column(p->dx, p->n));
    for (int64_t k = 0; k < p->count; k++) {
        p->dz[k] = p->weight[k] * (p->unmet[k] + p->dt[k] - product_with_pair(p, k, p->dx));
        if (k >= p->gaps)
            continue;
        const double of_z = p->dz[k] / p->z[k];
        p->dt[k] -= p->t[k] * of_z;
        steepest = -of_z > steepest ? -of_z : steepest;
        steepest = -p->dt[k] > steepest * p->t[k] ? -p->dt[k] / p->t[k] : steepest;
    }
    return 1 / steepest;
}

static double mean_product(const interior *p, double share)
{
    double sum = 0;
    for (int64_t k = 0; k < p->gaps; k++)
        sum += (p->t[k] + share * p->dt[k]) * (p->z[k] + share * p->dz[k]);
    return sum / (double)max64(1, p->gaps);
}

/* The shares of t and of z that the predictor leaves sum to 1, and tend to 0 and 1, or both to a half where
 * both vanish (El-Bakry, Tapia and Zhang, "A study of indicators for identifying zero variables in
 * interior-point methods", 1994). */
static int64_t count_undecided(const interior *p)
{
    int64_t count = 0;
    for (int64_t k = 0; k < p->gaps; k++)
        count += !(fabs(p->t[k] + p->dt[k]) <= DECIDED * p->t[k] || fabs(p->dt[k]) <= DECIDED * p->t[k]);
    return count;
}

/* Where the constraints keep x far shorter than the gradient would have it, a vertex and its neighbours look
 * alike until the gaps are small beside x. */
static bool is_close(const interior *p, double mean)
{
    const double share = 1e-10;
    double largest = 0;
    for (int64_t j = 0; j < p->n && mean <= share * square(p->size); j++)
        largest = fmax(largest, fabs(p->x[j]) * p->unit[j]);
    return p->gaps == 0 || mean <= share * p->size * largest;
}

/* Writes the end of the predictor to the request. Far from the optimum, only the sizes of t and z can tell.
 */
static void propose(const interior *p, bool is_near)
{
    const double stays = 0.8; /* an undecided pair counts as active */
    double *x = p->r->x;
    for (int64_t j = 0; j < p->n; j++)
        x[j] = clamped(p->r->bounds, j,
                       is_near && is_interior(p->r->bounds, j, p->x[j] + p->dx[j]) ? p->x[j] + p->dx[j]
                                                                                   : p->x[j]);
    for (int64_t k = 0; k < p->count; k++) {
        const bool is_active = k >= p->gaps || (is_near ? p->t[k] + p->dt[k] < stays * p->t[k]
                                                        : p->t[k] * square(unit_of_pair(p, k)) < p->z[k]);
        if (k < p->bounds && is_active)
            x[p->unknown[k]] = p->sign[k] * p->beta[k];
        if (k >= p->bounds && k < p->gaps)
            x[p->n + k - p->bounds] = is_active ? 0 : p->t[k] + (is_near ? p->dt[k] : 0);
        if (k >= p->bounds)
            p->r->multipliers[k - p->bounds] = is_active ? p->z[k] + (is_near ? p->dz[k] : 0) : 0;
    }
}

static void move(const interior *p, double share)
{
    const space pairs = local_space(p->s->M->domain.team, p->count);
    axpy(&p->s->M->domain, share, p->dx, p->x);
    axpy(&pairs, share, p->dt, p->t);
    axpy(&pairs, share, p->dz, p->z);
}

static void current_iterate(void *source, double *x)
{
    const interior *p = source;
    for (int64_t j = 0; j < p->n; j++)
        x[j] = clamped(p->r->bounds, j, p->x[j]);
}

/* A step of this share takes as much from each residual, unless the factor was too coarse. */
static bool has_lagged(const interior *p, infeasibility before, infeasibility after, double share,
                       double mean)
{
    const double kept = 1 - share / 2, floor = fmax(mean / p->size, SMALLEST_GAP * p->size);
    return after.dual > fmax(kept * before.dual, floor) || after.primal > fmax(kept * before.primal, floor);
}

static int iterate(interior *p, arena *work)
{
    enum { MOST_STEPS = 150, MOST_SHORT_STEPS = 12 };
    /* Steps this short, or products this large, are what constraints with no common point lead to. */
    const double short_step = 1e-3, diverged = 1e30 * square(p->size);
    meter *watcher = p->r->meter;
    arena_slot *mark = work->mark;
    infeasibility before = {INFINITY, INFINITY};
    double share = 0;
    for (int step = 0, short_steps = 0; step < MOST_STEPS && short_steps < MOST_SHORT_STEPS; step++) {
        const infeasibility left = find_residuals(p);
        const double mean = mean_product(p, 0);
        factor *F = NULL;
        p->by_qr |= has_lagged(p, before, left, share, mean);
        before = left;
        arena_rewind(work, mark);
        int status = factor_system(p, work, &F);
        if (status == DECLINED && !p->by_qr) {
            p->by_qr = true;
            arena_rewind(work, mark);
            status = factor_system(p, work, &F);
        }
        if (status == DECLINED)
            break;
        TRY(status);
        share = fmin(1, find_step(p, F, 0, false));
        const double predicted = mean_product(p, share);
        if (!(predicted < diverged) || first_not_finite(p->n, p->dx) >= 0)
            break;
        p->r->is_settled = is_close(p, mean) && count_undecided(p) == 0;
        if (p->r->is_settled || sqrt(mean) <= SMALLEST_GAP * p->size) {
            propose(p, true);
            return KRYLSQ_OK;
        }
        share = fmin(1, TO_BOUNDARY * find_step(p, F, mean * pow(predicted / mean, 3), true));
        if (first_not_finite(p->n, p->dx) >= 0)
            break;
        move(p, share);
        short_steps += share < short_step;
        meter_step(watcher, sqrt(mean) / p->size, current_iterate, p);
        if (!meter_allows_step(watcher)) {
            current_iterate(p, p->r->x);
            return meter_status(watcher);
        }
    }
    propose(p, false);
    return KRYLSQ_OK;
}

int solve_interior(interior_request *r, arena *work)
{
    const fit_system *s = r->system;
    arena_slot *mark = work->mark;
    interior p = {r, s, &r->newton->C, columns_of(s->M),
                  .by_qr = s->C.rows > 0 && r->newton->analysis.is_band};
    for (int64_t j = 0; j < p.n; j++)
        p.bounds += isfinite(bound_of(&p, j, 0)) + isfinite(bound_of(&p, j, 1));
    p.gaps = p.bounds + s->slacks;
    p.count = p.bounds + s->C.rows;
    double **const of_pairs[] = {&p.sign, &p.beta, &p.t, &p.z, &p.dt, &p.dz, &p.unmet, &p.weight},
                   **const of_unknowns[] = {&p.x, &p.dx, &p.gradient, &p.scale};
    for (int64_t k = 0; k < COUNT_OF(of_pairs); k++)
        *of_pairs[k] = ZEROS(work, double, p.count);
    for (int64_t k = 0; k < COUNT_OF(of_unknowns); k++)
        *of_unknowns[k] = TAKE(work, double, p.n);
    p.unknown = TAKE(work, int32_t, p.bounds);
    p.unit = TAKE(work, double, p.n + s->C.rows);
    p.residual = TAKE(work, double, rows_of(s->M));
    TRY(arena_status(work));
    copy_scalars(p.n, r->x, p.x);
    zero_scalars(s->C.rows, r->multipliers);
    list_pairs(&p);
    start(&p);
    r->is_settled = p.size == 0;
    const int status = p.size > 0 && p.size < INFINITY ? iterate(&p, work) : KRYLSQ_OK;
    arena_rewind(work, mark);
    return status;
}
