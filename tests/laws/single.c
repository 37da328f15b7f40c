/* The laws in single precision. A fit is rounded, its rows are repeated until they are read in tiles, and the
 * answer is held to LAPACK's in double precision on the same rounded data. */
#include <complex.h>
#include <lapacke.h>

#include "laws.h"

typedef struct rounded_call {
    array A, B; /* singles, held as doubles */
    int copies;
    bool as_complex, by_rows, as_batch;
    double rcond;
} rounded_call;

typedef struct rounded_answer {
    int status, rank;
    array X, residuals, sigma;
} rounded_answer;

bool fits_in_single(array M)
{
    for (int j = 0; j < M.n; j++) {
        const double length = length_of(M.m, &AT(M, 0, j));
        if (length != 0 && !(length > 1e-15 && length < 1e15))
            return false;
    }
    return true;
}

static bool round_array(array M, array *out)
{
    *out = copy_of(M);
    if (!fits_in_single(M))
        return false;
    for (int k = 0; k < M.m * M.n; k++)
        out->a[k] = (float)M.a[k];
    return true;
}

/* As complex numbers, every other row is turned by i. */
static float *pose_singles(const rounded_call *c, array M, int rows, int count)
{
    const size_t parts = 1 + c->as_complex, each = parts * rows * M.n;
    float *values = temporary(each * count, sizeof *values);
    for (size_t j = 0; j < (size_t)M.n; j++)
        for (size_t i = 0; i < (size_t)M.m * c->copies; i++)
            values[parts * (c->by_rows ? i * M.n + j : i + j * rows) + i % parts] = (float)AT(M, i % M.m, j);
    for (int k = 1; k < count; k++)
        memcpy(values + k * each, values, each * sizeof *values);
    return values;
}

static rounded_answer solve_rounded(const rounded_call *c)
{
    enum { BATCH_SIZE = 9 };
    const int m = c->A.m * c->copies, n = c->A.n, k = c->B.n, rows = m > n ? m : n,
              count = c->as_batch ? BATCH_SIZE : 1,
              layout = c->by_rows ? KRYLSQ_ROW_MAJOR : KRYLSQ_COLUMN_MAJOR, lda = c->by_rows ? n : m,
              ldb = c->by_rows ? k : rows;
    const float rcond = c->rcond > 0 ? (float)c->rcond : -1;
    void *a = pose_singles(c, c->A, m, 1), *b = pose_singles(c, c->B, rows, count);
    float *s = temporary(n, sizeof *s);
    int32_t ranks[BATCH_SIZE] = {0};
    rounded_answer out = {
        .X = zeros(n, k), .residuals = zeros(k, 1), .sigma = zeros(c->as_batch ? 0 : m + n - rows, 1)};
    if (c->as_batch)
        out.status = c->as_complex ? krylsq_clstsq_batch(layout, m, n, k, a, lda, 0, b, ldb,
                                                         (int64_t)rows * k, rcond, count, ranks, NULL)
                                   : krylsq_slstsq_batch(layout, m, n, k, a, lda, 0, b, ldb,
                                                         (int64_t)rows * k, rcond, count, ranks, NULL);
    else
        out.status = c->as_complex ? krylsq_clstsq_sv(layout, m, n, k, a, lda, b, ldb, s, rcond, ranks)
                                   : krylsq_slstsq_sv(layout, m, n, k, a, lda, b, ldb, s, rcond, ranks);
    out.rank = ranks[0];
    for (size_t j = 0; j < (size_t)k; j++)
        for (size_t i = 0; i < (size_t)rows; i++) {
            const size_t at = c->by_rows ? i * k + j : i + j * rows;
            const double complex value = c->as_complex ? ((float complex *)b)[at] : ((float *)b)[at];
            if (i < (size_t)n)
                AT(out.X, i, j) = creal(value) + cimag(value);
            else
                out.residuals.a[j] = hypot(out.residuals.a[j], cabs(value) / sqrt(c->copies));
        }
    for (int j = 0; j < out.sigma.m; j++)
        out.sigma.a[j] = s[j] / sqrt(c->copies);
    return out;
}

/* ‖b - A x‖, and in *terms the sum of the lengths of b and of each column's term. */
static double misfit_of(const rounded_call *c, int column, const double *x, double *terms)
{
    const array b = {c->B.m, 1, &AT(c->B, 0, column)};
    double residual = 0, unused = 0;
    for (int i = 0; i < b.m; i++)
        residual = hypot(residual, excess_of_row(c->A, b, i, x, &unused));
    *terms = length_of(b.m, b.a);
    for (int j = 0; j < c->A.n; j++)
        *terms += length_of(b.m, &AT(c->A, 0, j)) * fabs(x[j]);
    return residual;
}

/* LAPACK's answer, for the columns as they are or of unit length. */
static rounded_answer lapack_answer(const rounded_call *c, double rcond, bool scales)
{
    const array A = copy_of(c->A), B = above(c->B, zeros(A.n, c->B.n)), length = zeros(A.n, 1);
    rounded_answer out = {.X = zeros(A.n, B.n), .sigma = zeros(A.n + 1, 1)};
    for (int j = 0; j < A.n; j++) {
        length.a[j] = scales && length_of(A.m, &AT(A, 0, j)) > 0 ? length_of(A.m, &AT(A, 0, j)) : 1;
        for (int i = 0; i < A.m; i++)
            AT(A, i, j) /= length.a[j];
    }
    LAPACKE_dgelsd(LAPACK_COL_MAJOR, A.m, A.n, B.n, A.a, A.m, B.a, B.m, out.sigma.a, rcond, &out.rank);
    for (int k = 0; k < A.n * B.n; k++)
        out.X.a[k] = AT(B, k % A.n, k / A.n) / length.a[k % A.n];
    return out;
}

static bool has_gap(const rounded_answer *r, double cut, double gap)
{
    return r->rank > 0 && r->sigma.a[r->rank - 1] > gap * cut * r->sigma.a[0] &&
           gap * r->sigma.a[r->rank] < cut * r->sigma.a[0];
}

#define BROKEN(...) (snprintf(detail, room, __VA_ARGS__), false)

/* Wedin's bound for a backward error of a few of single's eps. */
static bool is_near(const rounded_call *c, const rounded_answer *own, const rounded_answer *exact,
                    char *detail, size_t room)
{
    const double condition = exact->sigma.a[0] / exact->sigma.a[exact->rank - 1];
    for (int k = 0; k < c->B.n; k++) {
        const double *x = &AT(exact->X, 0, k);
        double distance = 0, terms = 0;
        for (int j = 0; j < c->A.n; j++)
            distance = hypot(distance, AT(own->X, j, k) - x[j]);
        const double bound =
            10 * FLT_EPSILON * condition *
            (length_of(c->A.n, x) + condition * misfit_of(c, k, x, &terms) / exact->sigma.a[0]);
        if (!(distance <= bound))
            return BROKEN("x is off by %.1e, bound %.1e", distance, bound);
    }
    return true;
}

static bool fits_well(const rounded_call *c, const rounded_answer *own, char *detail, size_t room)
{
    const rounded_answer rival =
        lapack_answer(c, c->rcond > 0 ? 2 * c->rcond : 100 * FLT_EPSILON, c->rcond == 0);
    for (int k = 0; k < c->B.n; k++) {
        double terms = 0, own_terms = 0;
        const double least = misfit_of(c, k, &AT(rival.X, 0, k), &terms),
                     residual = misfit_of(c, k, &AT(own->X, 0, k), &own_terms);
        /* A given cut-off leaves A as it is, so there the long columns set the level of the rounding. */
        own_terms += c->rcond > 0 ? rival.sigma.a[0] * length_of(c->A.n, &AT(own->X, 0, k)) : 0;
        if (!(residual <= 1.1 * least + 10 * FLT_EPSILON * fmax(terms, own_terms)))
            return BROKEN("residual %.3e, where %.3e can be had", residual, least);
        if (c->A.m * c->copies > c->A.n &&
            !(fabs(own->residuals.a[k] - residual) <= 10 * FLT_EPSILON * own_terms))
            return BROKEN("residual %.7e, reported as %.7e", residual, own->residuals.a[k]);
    }
    return true;
}

static bool obeys(const rounded_call *c, conditioning known, char *detail, size_t room)
{
    const double clear = 1e4, cut = c->rcond > 0 ? c->rcond : 4 * FLT_EPSILON;
    const rounded_answer own = solve_rounded(c), exact = lapack_answer(c, cut, false);
    if (own.status != KRYLSQ_OK)
        return strstr(krylsq_last_error(), "for single precision") ||
               (own.status > 0 && (known.rank == c->A.n ? known.by_columns : known.given) >= SOLVABLE) ||
               BROKEN("%s", krylsq_last_error());
    for (int j = 0; j < own.sigma.m; j++)
        if (!(fabs(own.sigma.a[j] - exact.sigma.a[j]) <= 4 * FLT_EPSILON * exact.sigma.a[0]))
            return BROKEN("singular value %d is %.7e for %.7e", j + 1, own.sigma.a[j], exact.sigma.a[j]);
    const bool is_clear =
        c->rcond > 0 ? has_gap(&exact, cut, 2) : known.by_columns < clear || known.even < clear / 100;
    if (is_clear && own.rank != (c->rcond > 0 ? exact.rank : known.rank))
        return BROKEN("rank %d for %d", own.rank, c->rcond > 0 ? exact.rank : known.rank);
    if (is_clear && own.rank == exact.rank && has_gap(&exact, cut, 2) &&
        !is_near(c, &own, &exact, detail, room))
        return false;
    return fits_well(c, &own, detail, room);
}

bool obeys_in_single(const fit *f, conditioning known, char *detail, size_t room)
{
    rounded_call c = {.copies = f->A.m * f->A.n < 20000 && chance(0.5)
                                    ? 2 + 8000 / (f->A.m * f->A.n) + 2 * f->A.n / f->A.m
                                    : 1,
                      .as_complex = chance(0.2),
                      .by_rows = chance(0.5),
                      .rcond = f->rcond > 0 ? pow(10, -2 - below(5)) : 0};
    c.as_batch = c.copies == 1 && f->A.m * f->A.n < 1000 && chance(0.3);
    if (!round_array(f->A, &c.A) || !round_array(f->B, &c.B))
        return true;
    const int used =
        snprintf(detail, room, "%s%s%s, %d copies of the rows, rcond %g: ", c.as_complex ? "complex " : "",
                 c.by_rows ? "row-major" : "column-major", c.as_batch ? " batch" : "", c.copies, c.rcond);
    return obeys(&c, known, detail + used, room - used);
}
