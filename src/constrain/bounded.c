#include "constrain/bounded.h"

#include "constrain/projected.h"
#include "core/parallel.h"
#include "dense/dense.h"
#include "dense/vector.h"
#include "refine/certificate.h"

/* Householder's QR would lose this much of the light rows. */
static const double MOST_ROW_SPREAD = 1e5;

typedef struct bounded {
    reduced dense; /* its matrix is set once it is needed */
    bool has_heavy_rows;
} bounded;

bool is_quickly_bounded(const stack *s)
{
    return s->n <= 500 &&
           (s->outer->A->info.storage == KRYLSQ_DENSE || (double)s->rows * (double)s->n <= 4e6);
}

static bool has_heavy_rows(const stack *s, double *squares)
{
    double sum = 0, count = 0, most = 0;
    s->S->table->column_squares(s->S, true, NULL, squares);
    for (int64_t i = 0; i < s->m; i++) {
        sum += squares[i] > 0 ? exponent_of(squares[i]) : 0;
        count += squares[i] > 0;
        most = fmax(most, squares[i]);
    }
    return count > 0 && most > square(MOST_ROW_SPREAD) * exp2(sum / count);
}

/* A matrix-free operator shows its columns' lengths in a few random products. */
static int measure_system(stack *s, bounded *self)
{
    enum { PRODUCTS = 16 };
    const double *limits = s->outer->fit.lower.values;
    double *length = ZEROS(&s->weighed, double, s->n), *v = TAKE(&s->weighed, double, s->rows),
           *w = TAKE(&s->weighed, double, s->n);
    const bool is_stored = s->S->can & CAN_ENTRIES;
    TRY(arena_status(&s->weighed));
    self->dense.bounds = (box){limits, limits + s->n, length};
    self->has_heavy_rows = is_stored && has_heavy_rows(s, v);
    if (is_stored)
        column_squares(s->S, length);
    for (uint64_t k = 0; k < PRODUCTS && !is_stored; k++) {
        randomize(&s->S->range, k + 1, v);
        apply_adjoint(s->S, v, w);
        for (int64_t j = 0; j < s->n; j++)
            length[j] += square(w[j]) / PRODUCTS;
    }
    for (int64_t j = 0; j < s->n; j++)
        length[j] = sqrt(length[j]);
    return team_agree(&s->team, KRYLSQ_OK);
}

typedef struct columns_job {
    const stack *s;
    const reduced *dense;
    block B, X;
    int64_t limit, steps[MAX_PARTS];
    int status[MAX_PARTS];
} columns_job;

static void solve_columns(void *context, int part, int parts)
{
    columns_job *job = context;
    arena work = {0};
    double *b = TAKE(&work, double, job->B.rows);
    int status = arena_status(&work);
    for (int64_t c = part; c < job->B.columns && status >= 0; c += parts) {
        for (int64_t i = 0; i < job->B.rows; i++)
            b[i] = job->s->roots[i] * *entry(job->B, i, c);
        const int own =
            solve_active_set(job->dense, &work, b, column_of(job->X, c), job->limit, &job->steps[part]);
        status = own == KRYLSQ_OK ? status : own;
    }
    job->status[part] = arena_finish(&work, status);
}

static int solve_densely(stack *s, reduced *dense, block B, block X, int64_t limit)
{
    block M;
    if (!dense->M.at) {
        TRY(copy_dense_of(&s->weighed, s->S, option_memory_limit(&s->outer->options) / 3, &M));
        TRY(reduce_for_bounds(&s->weighed, M, dense));
    }
    columns_job job = {s, dense, B, X, .limit = limit};
    const int parts = (int)min64(B.columns, parts_for(B.columns * s->rows * s->n));
    int status = KRYLSQ_OK;
    run_parts(parts, solve_columns, &job);
    for (int part = 0; part < parts; part++) {
        s->steps += job.steps[part];
        status = job.status[part] < 0 ? OUT_OF_MEMORY() : status == KRYLSQ_OK ? job.status[part] : status;
    }
    return status;
}

static int check_optimality(const stack *s, const box *bounds, arena *work, block B, block X,
                            bounded_result *out)
{
    const block R = take_block(work, B.rows, B.columns), G = take_block(work, X.rows, X.columns);
    double *size = TAKE(work, double, B.columns);
    TRY(arena_status(work));
    copy_block(B, false, R);
    scale_block(R, s->roots, NULL);
    for (int64_t c = 0; c < B.columns; c++)
        size[c] = norm(&s->S->range, column_of(R, c));
    apply_block_add(s->S, false, -1, X, 1, R);
    apply_block(s->S, true, R, G);
    out->violation = out->slope = 0;
    for (int64_t c = 0; c < B.columns; c++) {
        const double own = violation_of(bounds, s->n, column_of(X, c), column_of(G, c), size[c]);
        out->violation = own > out->violation || isnan(own) ? own : out->violation;
        for (int64_t j = 0; j < s->n; j++)
            out->slope += square(allowed_slope(bounds, j, *entry(X, j, c), *entry(G, j, c)));
    }
    out->slope = sqrt(out->slope);
    return KRYLSQ_OK;
}

static int solve_and_check(stack *s, bounded *self, arena *work, block B, block X, double tol,
                           bounded_result *out)
{
    const int64_t limit = option_integer(&s->outer->options, OPT_MAX_ITER, 10000 + 100 * s->n);
    const bool fits = 3 * scalar_bytes(s->rows, s->n) <= option_memory_limit(&s->outer->options),
               is_dense = (s->outer->A->info.storage == KRYLSQ_DENSE || is_quickly_bounded(s)) && fits;
    int status = is_dense ? solve_densely(s, &self->dense, B, X, limit) : KRYLSQ_OK;
    out->method = is_dense ? "active-set" : "projected";
    /* Method auto gives the light rows their due, from where the dense method ends. */
    for (int64_t c = 0;
         c < B.columns && (!is_dense || self->has_heavy_rows) && status >= 0 && status != KRYLSQ_STOPPED;
         c++) {
        int own = solve_projected(s, &self->dense.bounds, work, column_of(B, c), column_of(X, c), tol, limit);
        if (own == KRYLSQ_STAGNATED && !is_dense && fits && (double)s->rows * square((double)s->n) < 1e12) {
            own = solve_densely(s, &self->dense, some_columns(B, c, 1), some_columns(X, c, 1), limit);
            out->method = "active-set";
        }
        status = own == KRYLSQ_OK ? status : own;
    }
    if (status < 0)
        return status;
    TRY(check_optimality(s, &self->dense.bounds, work, B, X, out));
    if (status == KRYLSQ_STOPPED ||
        (status == KRYLSQ_OK && out->violation <= fmax(tol, 4 * rounding_level(s->S))))
        return status;
    return FAIL(status == KRYLSQ_OK ? KRYLSQ_INACCURATE : status,
                "x is within its bounds, but is optimal only to %.1e%s", out->violation,
                self->has_heavy_rows ? " of its heaviest rows; give those as equalities instead" : "");
}

int solve_bounded(stack *s, void **kept, block B, block X, double tol, bounded_result *out)
{
    arena work = {0};
    bounded *self = *kept ? *kept : ZEROS(&s->weighed, bounded, 1);
    TRY(arena_status(&s->weighed));
    if (!*kept)
        TRY(measure_system(s, self));
    *kept = self;
    for (int64_t c = 0; c < X.columns; c++)
        for (int64_t j = 0; j < s->n; j++)
            *entry(X, j, c) = clamped(&self->dense.bounds, j, *entry(X, j, c));
    return arena_finish(&work, solve_and_check(s, self, &work, B, X, tol, out));
}
