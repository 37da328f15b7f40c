/* The public matrix: what the caller gave, checked, and in the form that an operator needs. */
#ifndef KRYLSQ_SOLVER_MATRIX_H
#define KRYLSQ_SOLVER_MATRIX_H

#include "backend/space.h"

/* Any callback; it is cast back to its type before the call. */
typedef void (*any_fn)(void);

typedef struct callback_pair {
    any_fn plain, adjoint;
    void *context;
    bool is_complex;
} callback_pair;

/* Lines are the columns of a dense array, or the compressed rows of a sparse one. */
typedef struct arrays {
    int64_t lines, line_length, stride;
    const int32_t *start, *index;
    const void *values;
    int base;
    bool transposed; /* they hold Aᵀ */
} arrays;

struct krylsq_matrix {
    krylsq_info info;
    arrays given, stored; /* `stored` is sorted, and transposed only if real */
    arena owned;          /* given arrays that are ours */
    arena derived;        /* a copy, if `stored` needs one */
    double largest; /* NaN if an entry is not finite, which only a matrix from a file or with missing rows may
                       keep */
    int64_t bad_row, bad_column;
    bool may_miss_rows; /* so only a solve, which knows the weights, refuses what is not finite */
    uint64_t version;
    callback_pair callback;
    krylsq_sum_fn sum;
    void *sum_context;
    int rank, ranks;
    /* A real operator of a higher layer. */
    void *(*make_operator)(const void *description, arena *pool, team *t);
    void *description;
};

static inline team team_of(const krylsq_matrix *A)
{
    return (team){.sum = A->sum, .context = A->sum_context, .rank = A->rank, .ranks = A->ranks};
}

int matrix_new(krylsq_matrix **A, int64_t m, int64_t n, int storage, bool is_complex) INTERNAL(matrix_new);
int check_dense(int layout, int64_t m, int64_t n, const void *a, int64_t lda) INTERNAL(check_dense);
/* On failure frees *A and sets it to NULL. */
int matrix_finish(krylsq_matrix **A, int status) INTERNAL(matrix_finish);
/* An error that names the first entry that is not finite. */
int matrix_check_finite(const krylsq_matrix *A) INTERNAL(matrix_check_finite);
/* The same, but for entries of a matrix whose rows may be missing. */
int matrix_check_usable(const krylsq_matrix *A) INTERNAL(matrix_check_usable);
/* For a copy of a matrix's structure: makes what the rows of weight 0 hold harmless, in a copy of the values
 * if need be, and describes the others. */
int clear_absent_rows(arena *pool, const double *weights, krylsq_matrix *A) INTERNAL(clear_absent_rows);
/* Checks `given`, and sets `stored`. */
int matrix_prepare(krylsq_matrix *A) INTERNAL(matrix_prepare);
/* For readers and generators: entries need not be finite. A dense matrix takes over the arena of its values
 * whether or not it succeeds. */
int matrix_from_dense(krylsq_matrix **A, int layout, int64_t m, int64_t n, bool is_complex,
                      const double *values, arena *owner) INTERNAL(matrix_from_dense);
int matrix_from_triplets(krylsq_matrix **A, int64_t m, int64_t n, int64_t count, const int32_t *row,
                         const int32_t *column, bool is_complex, const double *values, int base)
    INTERNAL(matrix_from_triplets);

/* The parts that depend on the scalar type. */
typedef struct matrix_table {
    int (*prepare)(krylsq_matrix *A);
    int (*assemble)(krylsq_matrix *A, int64_t count, const int32_t *row, const int32_t *column,
                    const void *values, int base);
    int (*structure)(const krylsq_matrix *A, int *symmetry, int64_t *empty_rows, int64_t *empty_columns);
} matrix_table;

extern const matrix_table real_matrices LINK_NAME("krylsq_d_matrices");
extern const matrix_table complex_matrices LINK_NAME("krylsq_z_matrices");

#endif
