#include "regularize/sparse_rule.h"

#include "dense/vector.h"
#include "factor/factor.h"
#include "regularize/sampled.h"
#include "sparse/band_path.h"
#include "sparse/structure.h"

/* Of each column's squared length in A. It keeps the factors regular where A and L have a common null vector.
 */
static const double RIDGE = 1e-20;
/* A Cholesky factor whose solve is off by more has too few digits for a difference of determinants. */
static const double CHOLESKY_SUFFICES = 1e-7;

typedef struct sampling {
    const sparse_rule *fit;
    arena *work;
    analysis analysis;
    double *roots;   /* of all rows, for the present λ */
    double *squares; /* of the columns of A, or their scales for a factor */
    /* For a band: */
    const csr *rows;
    double outside; /* the squares of b in the empty rows */
    double *room;
    int64_t count;
    const double *lambda;
    double *minimum, *log_determinant;
} sampling;

static void set_penalty_roots(const sampling *s, double of_a, double lambda)
{
    for (int64_t i = 0; i < rows_of(s->fit->M); i++)
        s->roots[i] = i < s->fit->fitted ? of_a * s->fit->roots[i] : s->fit->roots[i] != 0 ? lambda : 0;
}

static void no_iterate(void *source, scalar *x)
{
    zero(&((const sampling *)source)->fit->M->domain, x);
}

static int count_step(sampling *s)
{
    meter *m = s->fit->meter;
    meter_step(m, 1, no_iterate, s);
    return meter_allows_step(m) ? KRYLSQ_OK : meter_status(m);
}

/* The minimum is off by the square of the error in x, which a few corrections remove. Declines if the first
 * is more than `allowed` of x. */
static int find_minimum(const sampling *s, factor *F, double allowed, double *minimum)
{
    enum { MOST_ROUNDS = 6 };
    linop *T = F->T;
    scalar *r = ZEROS(s->work, scalar, rows_of(T)), *g = take_vector(s->work, &T->domain),
           *dx = take_vector(s->work, &T->domain);
    double first = 0;
    TRY(arena_status(s->work));
    copy_scalars(s->fit->fitted, s->fit->b, r);
    apply_adjoint(T, r, g);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        copy(&T->domain, g, dx);
        F->table->solve_gram(F, as_column(dx, columns_of(T)));
        const double gain = real_dot(&T->domain, g, dx), squares = real_dot(&T->range, r, r);
        first = round == 0 ? gain : first;
        *minimum = squares - gain;
        if (round == 1 && !(gain <= square(allowed) * first))
            return DECLINED;
        if (gain <= EPS * squares)
            break;
        apply_twice(T, -1, dx, 1, r, g);
    }
    return KRYLSQ_OK;
}

static int sample_by_factor(const sampling *s, bool by_qr, double *minimum, double *log_determinant)
{
    linop *T = NULL;
    factor *F = NULL;
    const factor_request request = {s->work,
                                    &s->analysis,
                                    {.column = s->squares},
                                    s->fit->memory_limit,
                                    .shift = s->analysis.dense_rows > 0 ? LEAST_SHIFT_WITH_BORDER : RIDGE};
    arena_slot *mark = s->work->mark;
    TRY(s->fit->M->backend->scaled_copy(s->work, s->fit->M, (diagonal_scaling){.row = s->roots}, &T));
    int status = (by_qr ? T->backend->qr : T->backend->cholesky)(T, &request, &F);
    if (status == KRYLSQ_OK) {
        *log_determinant = F->table->log_determinant(F);
        status = find_minimum(s, F, by_qr ? 1 : CHOLESKY_SUFFICES, minimum);
    }
    arena_rewind(s->work, mark);
    return status;
}

/* Both samples of a candidate get the same kind of factor. */
static int sample_by_factors(void *context, int64_t count, const double *lambda, double *minimum,
                             double *log_determinant)
{
    sampling *s = context;
    for (int64_t k = 0; k < count; k += 2) {
        int status = DECLINED;
        for (int by_qr = 0; by_qr < 2 && status == DECLINED; by_qr++) {
            status = KRYLSQ_OK;
            for (int64_t q = k + 1; q >= k && status == KRYLSQ_OK; q--) {
                set_penalty_roots(s, 1, lambda[q]);
                status = sample_by_factor(s, by_qr, &minimum[q], &log_determinant[q]);
            }
        }
        if (status == DECLINED)
            minimum[k] = minimum[k + 1] = log_determinant[k] = log_determinant[k + 1] = NAN;
        TRY(status == DECLINED ? KRYLSQ_OK : status);
        TRY(count_step(s));
    }
    return KRYLSQ_OK;
}

#ifndef KRYLSQ_COMPLEX
static void sample_band_part(void *context, int part, int parts)
{
    const sampling *s = context;
    const band_path_table *kernels = BEST_ISA(band_path_kernels);
    const penalised_band fit = {
        s->analysis.structure, s->rows, s->fit->fitted, s->roots, s->fit->b, s->squares};
    for (int64_t first = part * kernels->lanes; first < s->count; first += parts * kernels->lanes) {
        double lambda[MOST_PATH_LANES], minimum[MOST_PATH_LANES], log_determinant[MOST_PATH_LANES];
        for (int64_t k = 0; k < kernels->lanes; k++)
            lambda[k] = s->lambda[min64(first + k, s->count - 1)];
        kernels->sample(&fit, lambda, s->room + part * room_for_path(fit.band), minimum, log_determinant);
        for (int64_t k = 0; k < kernels->lanes && first + k < s->count; k++) {
            s->minimum[first + k] = minimum[k] + s->outside;
            s->log_determinant[first + k] = log_determinant[k];
        }
    }
}

static int parts_for_band(const sampling *s)
{
    return (int)min64(parts_for(64 * s->fit->M->entries),
                      2 * (int64_t)MOST_IN_A_BATCH / BEST_ISA(band_path_kernels)->lanes);
}

static int sample_band(void *context, int64_t count, const double *lambda, double *minimum,
                       double *log_determinant)
{
    sampling *s = context;
    s->count = count, s->lambda = lambda, s->minimum = minimum, s->log_determinant = log_determinant;
    run_parts(parts_for_band(s), sample_band_part, s);
    return count_step(s);
}

static int prepare_band_sampler(sampling *s, sampler *out)
{
    TRY(compressed_rows(s->fit->M, &s->rows));
    s->room = TAKE(s->work, double, parts_for_band(s) * room_for_path(s->analysis.structure));
    TRY(arena_status(s->work));
    for (int64_t i = 0; i < s->fit->fitted; i++)
        s->outside += csr_row_length(s->rows, i) == 0 ? square(s->fit->b[i]) : 0;
    for (int64_t j = 0; j < s->rows->columns; j++)
        s->squares[j] *= RIDGE;
    set_penalty_roots(s, 1, 1);
    out->sample = sample_band;
    out->batch = parts_for_band(s) * BEST_ISA(band_path_kernels)->lanes / 2;
    return KRYLSQ_OK;
}
#endif

/* Leaves the squares of the columns of A, with their mean for an empty one. Returns the sampler's balance. */
static double measure_terms(const sampling *s)
{
    linop *M = s->fit->M;
    double sums[2] = {0, 0};
    for (int of_a = 0; of_a < 2; of_a++) {
        set_penalty_roots(s, of_a, 1 - of_a);
        M->table->column_squares(M, false, s->roots, s->squares);
        for (int64_t j = 0; j < columns_of(M); j++)
            sums[of_a] += s->squares[j];
    }
    for (int64_t j = 0; j < columns_of(M); j++)
        s->squares[j] = s->squares[j] > 0 ? s->squares[j] : sums[1] > 0 ? sums[1] / (double)columns_of(M) : 1;
    return sums[0] > 0 && sums[1] > 0 ? sqrt(sums[1] / sums[0]) : 1;
}

int choose_by_factors(arena *work, const sparse_rule *fit, rule_request request, path *p, choice *chosen)
{
    linop *M = fit->M;
    const int64_t n = columns_of(M);
    sampling s = {fit, work, .roots = TAKE(work, double, rows_of(M)), .squares = TAKE(work, double, n)};
    TRY(arena_status(work));
    sampler by = {&s, sample_by_factors, 1, measure_terms(&s), (double)n, 0};
    for (int64_t i = fit->fitted; i < rows_of(M); i++)
        by.penalty_rows += fit->roots[i] != 0;
    const int status = M->backend->analyze_band(work, M, &s.analysis);
    TRY(status == DECLINED ? M->backend->analyze(work, M, OF_GRAM, true, fit->memory_limit, &s.analysis)
                           : status);
#ifndef KRYLSQ_COMPLEX
    if (s.analysis.is_band) {
        TRY(prepare_band_sampler(&s, &by));
        return choose_from_samples(&by, request, p, chosen);
    }
#endif
    for (int64_t j = 0; j < n; j++)
        s.squares[j] = 1 / sqrt(s.squares[j]);
    return choose_from_samples(&by, request, p, chosen);
}
