/* How blas.c, lapack.c and drivers.c call their libraries.
 *
 * The threads of a BLAS wait for each other many times in a call, and on busy cores each wait takes
 * milliseconds. So only long calls get them. Work of middle size is cut up for our own team, which gives the
 * same bits when it has to run on one thread. */
#ifndef KRYLSQ_DENSE_VENDOR_H
#define KRYLSQ_DENSE_VENDOR_H

#ifdef KRYLSQ_HAS_MKL
#include "core/scalar.h"
#define MKL_Complex16 krylsq_complex /* in place of MKL's own structure */
#include <mkl.h>
#else
#include <cblas.h>
#include <lapacke.h>
#endif

#include "core/parallel.h"
#include "dense/block.h"

#ifdef KRYLSQ_COMPLEX
#define BLAS(name) cblas_z##name
#define LAPACK(name) LAPACKE_z##name##_work
#define BLAS_HERK cblas_zherk
#define FACTOR(value) (&(const scalar){value})
#else
#define BLAS(name) cblas_d##name
#define LAPACK(name) LAPACKE_d##name##_work
#define BLAS_HERK cblas_dsyrk
#define FACTOR(value) (value)
#endif

/* Constructors refuse dense matrices whose sides or stride exceed an int. */
#define ARRAY(M) (M).at, (int)(M).stride
#define SHAPE(M) (int)(M).rows, (int)(M).columns

/* Multiplications that take some twenty milliseconds on one core, and a few microseconds. */
static const double MANY_TERMS = 1e9, FEW_TERMS = 1e6;

#define GUARDED(terms, call)                                                                                 \
    do {                                                                                                     \
        const int entered = enter_blas((terms) > MANY_TERMS);                                                \
        call;                                                                                                \
        leave_blas(entered);                                                                                 \
    } while (0)

static inline bool is_empty(block M)
{
    return M.rows == 0 || M.columns == 0;
}

static inline double terms_of(block C, int64_t inner)
{
    return (double)C.rows * (double)C.columns * (double)inner * (IS_COMPLEX ? 4 : 1);
}

/* 1 if the work is left whole to the BLAS. */
static inline int parts_for_terms(double terms)
{
    return terms < FEW_TERMS || terms > MANY_TERMS || blas_has_own_threads() ? 1
                                                                             : parts_for((int64_t)terms / 32);
}

#endif
