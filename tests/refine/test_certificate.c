/* The certificate, with each kind of factor and with products alone, on answers that are spoiled along the
 * smallest singular direction. */
#include <check.h>

#include "dense/dense.h"
#include "dense/factors.h"
#include "factor/factor.h"
#include "refine/certificate.h"

void add_test(const TTest *test, int count);

enum { M = 256, N = 8, SOLUTIONS = 4 };

/* Entry (i, j) of Sylvester's Hadamard matrix, whose columns are orthogonal. */
static double hadamard(int i, int j)
{
    return __builtin_parity((unsigned)(i & j)) ? -1 : 1;
}

typedef struct planted {
    scalar a[M * N], b[M], x[N], v[N];
} planted;

/* A = H Σ Hᵀ with Σ = 1, …, 1, 2^-bits, and b = A x + a multiple of another column of H: all exact. */
static void plant(int bits, double residual, planted *p)
{
    memset(p, 0, sizeof *p);
    for (int j = 0; j < N; j++) {
        p->x[j] = make_scalar(1 + j % 3, j % 2);
        p->v[j] = hadamard(j, N - 1);
        for (int i = 0; i < M; i++) {
            for (int k = 0; k < N; k++)
                p->a[i + j * M] += hadamard(i, 3 * k + 1) * ldexp(hadamard(j, k), k == N - 1 ? -bits : 0);
            p->b[i] += p->a[i + j * M] * p->x[j] + (j == 0 ? residual * hadamard(i, 101) : 0);
        }
    }
}

static int make_factor(int kind, const factoring *how, factor **F)
{
    switch (kind) {
    case 0:
        return cholesky_factor(how, F);
    case 1:
        return sketch_factor(how, F);
    case 2:
        return householder_factor(how, F);
    case 3:
        return qr_factor(how, false, N, F);
    case 4:
        return urdv_factor(how, N, F);
    default:
        return weighted_factor(how, F);
    }
}

/* A change of A by σ ‖dx‖ / ‖x‖, or by σ² ‖dx‖ / ‖r‖ if that is less, explains an error dx along σ. */
START_TEST(spoiled_answers_are_rejected)
{
    static planted p;
    for (int bits = 10; bits <= 30; bits += 10)
        for (int with_residual = 0; with_residual < 2; with_residual++) {
            arena pool = {0}, work = {0};
            team alone = {0};
            sizes s;
            factor *F = NULL;
            certificate c;
            plant(bits, with_residual * ldexp(1, -bits), &p);
            linop *A = dense_operator(&pool, &alone, packed_block(p.a, M, N));
            const analysis structure = dense_analysis(A, OF_GRAM);
            ck_assert_int_eq(measure_columns(&pool, A, &s), KRYLSQ_OK);
            if (_i < 6)
                ck_assert_msg(KRYLSQ_OK == make_factor(_i,
                                                       &(factoring){.pool = &pool,
                                                                    .sizes = &s,
                                                                    .analysis = &structure,
                                                                    .cut = M * EPS,
                                                                    .memory_limit = 1e9,
                                                                    .seed = 1},
                                                       &F),
                              "2^-%d: %s", bits, krylsq_last_error());
            const product_check check = {A, {0}, s.largest, 0, rounding_level(A), 50};
            for (int k = 0; k < SOLUTIONS; k++) {
                const double error = k == 0 ? 0 : pow(8, 1 - k);
                scalar x[N];
                for (int j = 0; j < N; j++)
                    x[j] = p.x[j] + error * p.v[j];
                const int status = F ? certify(F, A, &work, p.b, x, rounding_level(A), &c)
                                     : certify_by_products(&check, &work, p.b, x, &c);
                const double expected = ldexp(error, -bits) / 2;
                ck_assert_msg(status == (k == 0 ? KRYLSQ_OK : KRYLSQ_INACCURATE), "2^-%d, error %g: %g", bits,
                              error, c.backward);
                ck_assert_msg(k == 0 || (c.backward > expected / 30 && c.backward < 30 * expected),
                              "2^-%d: %g for %g", bits, c.backward, expected);
            }
            arena_free(&work);
            arena_free(&pool);
        }
}
END_TEST

/* The square H Σ Hᵀ, by LU and by Cholesky. */
START_TEST(spoiled_answers_of_square_systems_are_rejected)
{
    scalar a[N * N] = {0}, b[N] = {0}, x[N];
    for (int k = 0; k < N * N * N; k++)
        a[k / N] += hadamard(k / N % N, k % N) * ldexp(hadamard(k / N / N, k % N), k % N == N - 1 ? -20 : 0);
    for (int k = 0; k < N * N; k++)
        b[k % N] += a[k] * make_scalar(1 + k / N % 3, k / N % 2);
    arena pool = {0};
    team alone = {0};
    sizes s;
    factor *F = NULL;
    certificate c;
    double *scale = NULL;
    linop *A = dense_operator(&pool, &alone, packed_block(a, N, N));
    const analysis structure = dense_analysis(A, _i ? OF_HERMITIAN : OF_SQUARE);
    const factoring how = {&pool, &s, &structure, N * EPS, .memory_limit = 1e9, .seed = 1};
    ck_assert(measure_columns(&pool, A, &s) == KRYLSQ_OK && symmetric_scale(&pool, A, &scale) == KRYLSQ_OK);
    ck_assert_int_eq(_i ? hermitian_factor(&how, scale, &F) : lu_factor(&how, false, &F), KRYLSQ_OK);
    for (int k = 0; k < SOLUTIONS; k++) {
        for (int j = 0; j < N; j++)
            x[j] = make_scalar(1 + j % 3, j % 2) + (k == 0 ? 0 : pow(100, 1 - k)) * hadamard(j, N - 1);
        ck_assert_int_eq(certify(F, A, &pool, b, x, rounding_level(A), &c),
                         k == 0 ? KRYLSQ_OK : KRYLSQ_INACCURATE);
    }
    arena_free(&pool);
}
END_TEST

void register_tests(void)
{
    add_test(spoiled_answers_of_square_systems_are_rejected, 2);
    add_test(spoiled_answers_are_rejected, 7);
}
