#include "factor/scaling.h"

#include "dense/kernels.h"
#include "dense/vector.h"
#include "factor/sampling.h"

/* The scale of anything smaller would overflow when squared. */
static const double EMPTY_SQUARES = 0x1p-900;

static double power_of_two(int exponent)
{
    const uint64_t bits = (uint64_t)(1023 + exponent) << 52;
    double value = 0;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static int biased_exponent(double a)
{
    uint64_t bits = 0;
    memcpy(&bits, &a, sizeof bits);
    return (int)(bits >> 52 & 0x7ff);
}

/* Brings the norm to between 0.71 and 1.41. */
static double scale_for(double squares)
{
    return squares < EMPTY_SQUARES ? 0 : power_of_two(511 - biased_exponent(squares) / 2);
}

sizes sizes_from_squares(linop *T, double *squares)
{
    sizes s = {.T = T, .scale = squares, .smallest = INFINITY};
    for (int64_t j = 0; j < columns_of(T); j++) {
        if (squares[j] >= EMPTY_SQUARES) {
            s.frobenius += squares[j];
            s.largest = squares[j] > s.largest ? squares[j] : s.largest;
            s.smallest = squares[j] < s.smallest ? squares[j] : s.smallest;
            s.nonempty++;
        }
        squares[j] = scale_for(squares[j]);
    }
    s.largest = sqrt(s.largest);
    s.smallest = sqrt(s.smallest);
    s.frobenius = sqrt(s.frobenius);
    return s;
}

int measure_columns(arena *pool, linop *T, sizes *out)
{
    double *squares = TAKE(pool, double, columns_of(T));
    TRY(team_check(T->domain.team, squares ? KRYLSQ_OK : OUT_OF_MEMORY()));
    TRY(find_line_squares(T, false, NULL, squares));
    *out = sizes_from_squares(T, squares);
    if (T->domain.team->sum) {
        out->nonempty = (int64_t)summed(&T->domain, (double)out->nonempty);
        out->largest = team_max(T->domain.team, out->largest);
        out->smallest = 1 / team_max(T->domain.team, 1 / out->smallest);
        out->frobenius = summed_norm(&T->domain, out->frobenius);
    }
    return KRYLSQ_OK;
}

extremes extremes_of(int64_t n, const double *scale)
{
    extremes e = {INFINITY, 0};
    widen(scale ? n : 0, scale, &e);
    return e.max > 0 ? e : (extremes){1, 1};
}

double spread_of(int64_t n, const double *scale)
{
    const extremes e = extremes_of(n, scale);
    return e.max / e.min;
}

double spread_in(const space *s, const double *scale)
{
    extremes e = {INFINITY, 0};
    widen(s->length, scale, &e);
    const double most = team_max(s->team, e.max), inverse = team_max(s->team, 1 / e.min);
    return most == 0 ? 1 : s->team->sum ? most * inverse : most / e.min;
}

int row_spread(sizes *s, double *spread)
{
    /* Scales this close move the spread too little to be worth a pass. */
    enum { ALIKE = 8 };
    arena scratch = {0};
    double *squares = s->row_spread == 0 ? TAKE(&scratch, double, rows_of(s->T)) : NULL;
    int status = s->row_spread == 0 ? team_check(s->T->domain.team, arena_status(&scratch)) : KRYLSQ_OK;
    *spread = s->row_spread;
    for (int pass = 0; squares && status == KRYLSQ_OK && pass < 1 + (column_spread(s) > ALIKE); pass++) {
        status = find_line_squares(s->T, true, pass == 0 ? NULL : s->scale, squares);
        if (status == KRYLSQ_OK)
            *spread = fmax(*spread, sqrt(spread_in(&s->T->range, squares)));
    }
    s->row_spread = status == KRYLSQ_OK ? *spread : 0;
    return arena_finish(&scratch, status);
}

/* The scales of the columns of diag(other) T, or of the rows of T diag(other). */
static int scale_lines(linop *T, bool of_rows, const double *other, double *scale)
{
    TRY(find_line_squares(T, of_rows, other, scale));
    for (int64_t i = 0; i < (of_rows ? rows_of(T) : columns_of(T)); i++)
        scale[i] = scale_for(scale[i]);
    return KRYLSQ_OK;
}

/* mean_i = the mean of (log₂|M_ij| if `with_entries`) - other_j over the entries of row i. */
static void mean_exponents(const csr *M, bool with_entries, const double *other, double *mean)
{
    for (int64_t i = 0; i < M->rows; i++) {
        double sum = 0, count = 0;
        for (int32_t k = M->start[i]; k < M->start[i + 1]; k++)
            if (squared(M->value[k]) >= EMPTY_SQUARES) {
                sum += (with_entries ? 0.5 * (biased_exponent(squared(M->value[k])) - 1023) : 0) -
                       other[M->index[k]];
                count++;
            }
        mean[i] = count > 0 ? sum / count : 0;
    }
}

/* Minimises Σ (log₂|T_ij| - ρ_i - γ_j)² by conjugate gradients on γ, with ρ eliminated. The inner product
 * weighs each column by its entries, which makes the operator symmetric. */
static int fit_exponents(arena *scratch, linop *T, double *rho, double *gamma)
{
    enum { MOST_STEPS = 100 };
    const csr *R = NULL, *C = NULL;
    const int64_t n = columns_of(T);
    double *g = TAKE(scratch, double, n), *p = ZEROS(scratch, double, n), *q = TAKE(scratch, double, n);
    TRY(arena_status(scratch));
    TRY(compressed_rows(T, &R));
    TRY(compressed_adjoint(T, &C));
    double *weight = ZEROS(scratch, double, n), before = INFINITY;
    TRY(arena_status(scratch));
    for (int64_t k = 0; k < csr_entries(R); k++)
        weight[R->index[k]] += squared(R->value[k]) >= EMPTY_SQUARES;
    memset(gamma, 0, (size_t)n * sizeof *gamma);
    mean_exponents(R, true, gamma, rho);
    mean_exponents(C, true, rho, g);
    for (int step = 0; step < MOST_STEPS; step++) {
        double squares = 0, curvature = 0;
        for (int64_t j = 0; j < n; j++)
            squares += weight[j] * square(g[j]);
        if (squares <= 1e-4 * (double)csr_entries(R))
            break;
        for (int64_t j = 0; j < n; j++)
            p[j] = g[j] + squares / before * p[j];
        mean_exponents(R, false, p, rho);
        mean_exponents(C, false, rho, q);
        for (int64_t j = 0; j < n; j++)
            curvature += weight[j] * p[j] * (q[j] = p[j] - q[j]);
        for (int64_t j = 0; j < n && curvature > 0; j++) {
            gamma[j] += squares / curvature * p[j];
            g[j] -= squares / curvature * q[j];
        }
        before = squares;
    }
    return KRYLSQ_OK;
}

int equilibrate(arena *pool, const sizes *s, equilibration kind, diagonal_scaling *out)
{
    enum { LARGEST_EXPONENT = 200 };
    linop *T = s->T;
    double *row = TAKE(pool, double, rows_of(T)), *column = TAKE(pool, double, columns_of(T));
    TRY(team_check(T->domain.team, arena_status(pool)));
    *out = (diagonal_scaling){row, column};
    if (kind != ROWS_FIRST && column_spread(s) <= BALANCED)
        return DECLINED;
    TRY(scale_lines(T, true, kind == COLUMNS_FIRST ? s->scale : NULL, row));
    if (kind == BY_GEOMETRIC_MEANS) {
        if (spread_of(rows_of(T), row) <= BALANCED)
            return DECLINED;
        arena scratch = {0};
        TRY(arena_finish(&scratch, fit_exponents(&scratch, T, row, column)));
        for (int64_t j = 0; j < columns_of(T); j++)
            column[j] = power_of_two((int)fmax(-LARGEST_EXPONENT, fmin(LARGEST_EXPONENT, -round(column[j]))));
        TRY(scale_lines(T, true, column, row));
    }
    return scale_lines(T, false, row, column);
}

double *uniform_scale(arena *pool, const sizes *s)
{
    double *scale = TAKE(pool, double, columns_of(s->T));
    for (int64_t j = 0; scale && j < columns_of(s->T); j++)
        scale[j] = s->scale[j] == 0 ? 0 : scale_for(square(s->largest));
    return scale;
}

int symmetric_scale(arena *pool, linop *A, double **scale)
{
    double *result = TAKE(pool, double, columns_of(A));
    arena_slot *mark = pool->mark;
    scalar *diagonal = take_vector(pool, &A->domain);
    TRY(arena_status(pool));
    A->table->diagonal(A, diagonal);
    *scale = result;
    for (int64_t i = 0; i < columns_of(A); i++) {
        result[i] = scale_for(real_part(diagonal[i]));
        *scale = result[i] > 0 ? *scale : NULL;
    }
    arena_release(pool, mark);
    return KRYLSQ_OK;
}

static double plain_norm(block X)
{
    const space s = local_space(NULL, X.rows);
    double sum = 0;
    for (int64_t j = 0; j < X.columns; j++)
        sum += local_real_dot(&s, column_of(X, j), column_of(X, j));
    return sqrt(sum);
}

static double weighted_squares(block X, const double *weight)
{
    double sum = 0, squares = 0;
    for (int64_t j = 0; j < X.columns; j++) {
        dense_kernels()->column_squares(some_columns(X, j, 1), weight, &squares);
        sum += squares;
    }
    return sum;
}

double weighted_norm(block X, const double *scale)
{
    return scale ? sqrt(weighted_squares(X, scale)) : plain_norm(X);
}

double equilibrated_norm(block X, const double *scale)
{
    enum { PIECE = 512 };
    double inverse[PIECE], sum = 0;
    for (int64_t first = 0; scale && first < X.rows; first += PIECE) {
        const int64_t count = min64(PIECE, X.rows - first);
        for (int64_t i = 0; i < count; i++)
            inverse[i] = (scale[first + i] > 0) / (scale[first + i] + (scale[first + i] == 0));
        sum += weighted_squares(some_rows(X, first, count), inverse);
    }
    return scale ? sqrt(sum) : plain_norm(X);
}

void divide_by_scale(block X, const double *scale)
{
    for (int64_t j = 0; scale && j < X.columns; j++)
        for (int64_t i = 0; i < X.rows; i++)
            *entry(X, i, j) = scale[i] > 0 ? *entry(X, i, j) / scale[i] : 0;
}
