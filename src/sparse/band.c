#include "sparse/band.h"

#include "dense/block.h"
#include "sparse/structure.h"

/* A band with more than this many times the entries of T is mostly fill, which an ordering may avoid. */
static const double MOST_FILL = 4;

/* Two threads can eliminate from both ends, towards as many columns in the middle as keep them apart. Those
 * are the last of each half, and the first half finishes them. */
typedef struct band_triangle {
    factor base;
    block half[2]; /* the second is mirrored, and may be absent */
    int64_t middle;
    const double *scale;
} band_triangle;

static int sort_rows(arena *pool, arena *scratch, const csr *T, band *B)
{
    int32_t *start = ZEROS(scratch, int32_t, T->columns + 1);
    B->order = TAKE(pool, int32_t, T->rows);
    if (!start || !B->order)
        return OUT_OF_MEMORY();
    for (int64_t i = 0; i < T->rows; i++)
        if (csr_row_length(T, i) > 0)
            start[T->index[T->start[i]] + 1]++;
    accumulate_starts(T->columns, start);
    B->count = start[T->columns];
    for (int32_t i = 0; i < T->rows; i++)
        if (csr_row_length(T, i) > 0)
            B->order[start[T->index[T->start[i]]]++] = i;
    return KRYLSQ_OK;
}

/* 0 unless the band is narrow. */
static int64_t width_of_band(const csr *M)
{
    int64_t width = 1;
    for (int64_t i = 0; i < M->rows && width <= WIDEST_BAND; i++)
        if (csr_row_length(M, i) > 0)
            width = max64(width, M->index[M->start[i + 1] - 1] - M->index[M->start[i]] + 1);
    return width <= WIDEST_BAND &&
                   (double)(width * M->columns) <= MOST_FILL * (double)(csr_entries(M) + M->columns)
               ? width
               : 0;
}

bool has_narrow_band(linop *T)
{
    const csr *M = NULL;
    if (compressed_rows(T, &M) == KRYLSQ_OK)
        return width_of_band(M) > 0;
    T->pool->failed = false;
    return false;
}

int analyze_band(arena *pool, linop *T, analysis *out)
{
    const csr *M = NULL;
    TRY(compressed_rows(T, &M));
    const int64_t width = width_of_band(M);
    const double entries = (double)width * (double)M->columns;
    if (width == 0)
        return DECLINE("its band is not narrow");
    band *B = TAKE(pool, band, 1);
    TRY(arena_status(pool));
    B->width = width;
    *out = (analysis){.subject = OF_GRAM,
                      .flops = (double)width * (entries + (double)csr_entries(M)),
                      .entries = entries,
                      .bytes = scalar_bytes(width, M->columns),
                      .structure = B,
                      .is_band = true};
    arena scratch = {0};
    return arena_finish(&scratch, sort_rows(pool, &scratch, M, B));
}

/* Those that a half eliminates by itself. */
static range own_columns(const band_triangle *self, int half)
{
    return (range){0, self->half[half].columns - self->middle};
}

static range middle_columns(const band_triangle *self)
{
    return (range){own_columns(self, 0).end, self->half[0].columns};
}

static int halves_of(const band_triangle *self)
{
    return self->half[1].at ? 2 : 1;
}

typedef struct band_solve {
    const band_triangle *triangle;
    block G;
    bool is_forward;
} band_solve;

static void solve_half(void *context, int half, int halves)
{
    const band_solve *job = context;
    const band_kernel_table *kernels = BEST_ISA(band_kernels);
    const block R = job->triangle->half[half];
    /* The second half's middle columns are those of the identity. */
    const range mine =
        job->is_forward && half == 1 ? (range){0, R.columns} : own_columns(job->triangle, half);
    (void)halves;
    (job->is_forward ? kernels->forward : kernels->backward)(
        R, mine, job->G.at + (half == 0 ? 0 : job->G.rows - 1), half == 0 ? 1 : -1);
}

static void solve_part(void *context, int part, int parts)
{
    const band_solve *job = context;
    const band_triangle *self = job->triangle;
    for (int64_t c = part; c < job->G.columns; c += parts) {
        band_solve own = {self, some_columns(job->G, c, 1), true};
        run_parts(halves_of(self), solve_half, &own);
        BEST_ISA(band_kernels)->forward(self->half[0], middle_columns(self), own.G.at, 1);
        BEST_ISA(band_kernels)->backward(self->half[0], middle_columns(self), own.G.at, 1);
        own.is_forward = false;
        run_parts(halves_of(self), solve_half, &own);
    }
}

static void band_solve_gram(factor *F, block G)
{
    const band_triangle *self = (band_triangle *)F;
    const int64_t parts =
        halves_of(self) > 1 ? 1
                            : min64(max64(1, G.columns), parts_for(G.columns * G.rows * self->half[0].rows));
    scale_block(G, self->scale, NULL);
    run_parts((int)parts, solve_part, &(band_solve){self, G, true});
    scale_block(G, self->scale, NULL);
}

static double band_log_determinant(factor *F)
{
    const block *R = ((band_triangle *)F)->half;
    return log_of_product(R[0].columns, R[0].at, R[0].stride) +
           log_of_product(R[1].columns, R[1].at, R[1].stride);
}

/* Selected inversion: Z = (Uᴴ D U)⁻¹ satisfies Z = D⁻¹ U⁻ᴴ + (I - U) Z, whose band needs no other entries
 * (Hutchinson and de Hoog, "Smoothing noisy data with spline functions", 1985). Z(i, j) is kept at the
 * indices modulo the width. */
static int band_inverse_diagonal(factor *F, double memory_limit, double *diagonal)
{
    const band_triangle *self = (band_triangle *)F;
    const int64_t width = self->half[0].rows, n = self->half[0].columns;
    if (halves_of(self) > 1)
        return DECLINED;
    arena scratch = {0};
    const block Z = take_block(&scratch, width, width);
    (void)memory_limit;
    for (int64_t j = n - 1; j >= 0 && !scratch.failed; j--) {
        const scalar *u = column_of(self->half[0], j);
        const int64_t length = min64(width, n - j), own = j % width;
        double square = 1 / real_part(u[0]);
        for (int64_t k = 1; k < length; k++) {
            const int64_t other = (j + k) % width;
            scalar sum = 0;
            for (int64_t i = 1; i < length; i++)
                sum -= u[i] * *entry(Z, own + i - (own + i < width ? 0 : width), other);
            *entry(Z, own, other) = sum;
            *entry(Z, other, own) = conjugate(sum);
            square -= real_part(u[k] * conjugate(sum));
        }
        *entry(Z, own, own) = square;
        diagonal[j] = scale_at(self->scale, j) * square * scale_at(self->scale, j);
    }
    return arena_finish(&scratch, arena_status(&scratch));
}

static int take_triangle(linop *T, const factor_request *request, bool in_halves, factor **F)
{
    static const factor_table table = {.solve_gram = band_solve_gram,
                                       .inverse_diagonal = band_inverse_diagonal,
                                       .log_determinant = band_log_determinant};
    const int64_t n = columns_of(T), width = ((const band *)request->analysis->structure)->width,
                  middle = in_halves ? width - 1 : 0, first = in_halves ? n / 2 + middle : n;
    TRY(check_memory("the banded factor", request->analysis->bytes, request->memory_limit));
    band_triangle *self = TAKE(request->pool, band_triangle, 1);
    const block R = (width < PADDED_BAND ? take_block : take_aligned_block)(request->pool, width, n + middle);
    TRY(arena_status(request->pool));
    *self = (band_triangle){
        new_factor(FACTOR_GRAM, &table, T, request->scaling),
        {some_columns(R, 0, first), in_halves ? some_columns(R, first, R.columns - first) : (block){0}},
        middle,
        request->scaling.column};
    self->base.shift = request->shift;
    self->base.bytes = request->analysis->bytes;
    self->base.rank = count_nonempty(n, self->scale);
    *F = &self->base;
    return KRYLSQ_OK;
}

/* Leaves the shift on the diagonal, and a 1 for each column that is left out. */
static void start_half(const band_triangle *self, int half)
{
    const block R = self->half[half];
    zero_scalars(R.stride * R.columns, R.at);
    for (int64_t j = 0; j < (half == 0 ? R.columns : own_columns(self, 1).end); j++)
        *column_of(R, j) = scale_at(self->scale, half == 0 ? j : columns_of(self->base.T) - 1 - j) == 0
                               ? 1
                               : self->base.shift;
}

typedef struct elimination {
    const band_triangle *triangle;
    band_rows rows[2];
    bool is_definite[2];
} elimination;

static void eliminate_half(void *context, int half, int halves)
{
    elimination *job = context;
    (void)halves;
    start_half(job->triangle, half);
    job->is_definite[half] =
        BEST_ISA(band_kernels)
            ->cholesky(job->rows[half], job->triangle->half[half], own_columns(job->triangle, half));
}

static void join_halves(const band_triangle *self)
{
    const int64_t first = middle_columns(self).begin, last = self->half[1].columns - 1;
    for (int64_t j = 0; j < self->middle; j++) {
        scalar *from = column_of(self->half[1], last - j);
        for (int64_t i = 0; i <= j; i++) {
            *entry(self->half[0], j - i, first + i) += conjugate(from[j - i]);
            from[j - i] = i == j;
        }
    }
}

/* How many rows start before that column. */
static int64_t count_rows_before(const band *B, const csr *T, int64_t column)
{
    int64_t low = 0, high = B->count;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        if (T->index[T->start[B->order[middle]]] < column)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

int band_cholesky(linop *T, const factor_request *request, factor **F)
{
    /* With fewer, a solve is over before a second thread would pay. */
    enum { FEWEST_FOR_HALVES = 1 << 14 };
    const band *B = request->analysis->structure;
    const csr *M = NULL;
    TRY(compressed_rows(T, &M));
    TRY(take_triangle(T, request, M->columns >= FEWEST_FOR_HALVES && parts_for(B->width * M->columns) > 1,
                      F));
    const band_triangle *self = (band_triangle *)*F;
    const int64_t split = count_rows_before(B, M, middle_columns(self).begin);
    elimination job = {self,
                       {{B, M, self->scale, {0, split}, false}, {B, M, self->scale, {split, B->count}, true}},
                       {true, true}};
    run_parts(halves_of(self), eliminate_half, &job);
    join_halves(self);
    return job.is_definite[0] && job.is_definite[1] &&
                   BEST_ISA(band_kernels)->cholesky((band_rows){0}, self->half[0], middle_columns(self))
               ? KRYLSQ_OK
               : DECLINE("a pivot is not positive");
}

int band_qr(linop *T, const factor_request *request, factor **F)
{
    const band *B = request->analysis->structure;
    const csr *M = NULL;
    TRY(compressed_rows(T, &M));
    TRY(take_triangle(T, request, false, F));
    const band_triangle *self = (band_triangle *)*F;
    start_half(self, 0);
    BEST_ISA(band_kernels)->qr((band_rows){B, M, self->scale, {0, B->count}, false}, self->half[0]);
    return KRYLSQ_OK;
}
