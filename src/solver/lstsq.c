/* The one-call replacement for LAPACKE_dgelsd. */
#include "core/arena.h"
#include "core/scalar.h"

#ifdef KRYLSQ_COMPLEX
#define LSTSQ krylsq_zlstsq
#else
#define LSTSQ krylsq_dlstsq
#endif

typedef struct columns {
    scalar *at;
    int64_t row_step, column_step;
} columns;

/* Solves for every column before it writes one, so that a failure leaves b as it was. */
static int solve_columns(arena *scratch, krylsq_solver *solver, int64_t m, int64_t n, int64_t count,
                         columns b)
{
    scalar *column = ZEROS(scratch, scalar, m), *X = TAKE(scratch, scalar, n * max64(count, 1));
    TRY(arena_status(scratch));
    int worst = count == 0 ? PUBLIC(krylsq_solve)(solver, column, X) : KRYLSQ_OK; /* for the rank */
    for (int64_t j = 0; j < count; j++) {
        for (int64_t i = 0; i < m; i++)
            column[i] = b.at[i * b.row_step + j * b.column_step];
        const int status = PUBLIC(krylsq_solve)(solver, column, X + j * n);
        if (status < 0)
            return status;
        worst = worst == KRYLSQ_OK ? status : worst;
    }
    for (int64_t j = 0; j < count; j++)
        for (int64_t i = 0; i < n; i++)
            b.at[i * b.row_step + j * b.column_step] = X[i + j * n];
    return worst;
}

int LSTSQ(int layout, int64_t m, int64_t n, int64_t nrhs, const scalar *a, int64_t lda, scalar *b,
          int64_t ldb, double rcond, int32_t *rank)
{
    const bool by_rows = layout == KRYLSQ_ROW_MAJOR;
    const int64_t least_ldb = by_rows ? nrhs : max64(m, n);
    if (nrhs < 0 || nrhs > INT32_MAX || ldb < least_ldb)
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "nrhs is %" PRId64 " and ldb %" PRId64 "; ldb must be at least %" PRId64, nrhs, ldb,
                    least_ldb);
    if (nrhs > 0 && max64(m, n) > 0)
        REQUIRE(b);
    krylsq_matrix *A = NULL;
    krylsq_solver *solver = NULL;
    arena scratch = {0};
    int status = PUBLIC(krylsq_matrix_dense)(&A, layout, m, n, a, lda);
    if (status == KRYLSQ_OK)
        status = krylsq_solver_new(&solver, A);
    if (status == KRYLSQ_OK && !(rcond < 0))
        status = krylsq_set_real(solver, "rank-tol",
                                 rcond == 0 || rcond >= 1 ? EPS / 2 : rcond); /* as in LAPACK */
    if (status == KRYLSQ_OK)
        status =
            solve_columns(&scratch, solver, m, n, nrhs, (columns){b, by_rows ? ldb : 1, by_rows ? 1 : ldb});
    if (status >= 0 && rank)
        *rank = (int32_t)krylsq_solver_report(solver)->rank;
    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    return arena_finish(&scratch, status);
}
