/* The operator interface that every algorithm is written against. An operator belongs to one solver, and
 * lives in that solver's arena. In each entry, `adjoint` puts Aᴴ in the place of A. */
#ifndef KRYLSQ_BACKEND_OPERATOR_H
#define KRYLSQ_BACKEND_OPERATOR_H

#include "backend/space.h"
#include "backend/storage.h"

typedef struct linop linop;
typedef struct backend_table backend_table;

/* What an operator offers besides A x. */
enum { CAN_ADJOINT = 1, CAN_ENTRIES = 2, CAN_DIAGONAL = 4, CAN_RELAX = 8, CAN_STORED = 15 };

/* Sweeps of SOR on A z = v from z = 0. */
typedef struct relaxation {
    const scalar *weight; /* omega / A_ii */
    int64_t sweeps;
    bool forward, backward; /* both: each sweep goes there and back */
} relaxation;

typedef struct linop_table {
    /* y = alpha A x + beta y; y is not read if beta is 0. */
    void (*apply)(linop *A, bool adjoint, double alpha, const scalar *x, double beta, scalar *y);
    /* The same, then z = Aᴴ y, in one pass over A. Optional; false declines. */
    bool (*apply_twice)(linop *A, bool adjoint, double alpha, const scalar *x, double beta, scalar *y,
                        scalar *z);
    /* y = A x, and this process's share of xᴴ y. Optional; false declines. */
    bool (*apply_dot)(linop *A, const scalar *x, scalar *y, scalar *dot);
    /* y + y_low += A (x + x_low) in doubled precision, as far as A allows; x_low may be NULL. */
    void (*add_twofold)(linop *A, bool adjoint, const scalar *x, const scalar *x_low, scalar *y,
                        scalar *y_low);
    /* Y = alpha A X + beta Y. Optional. */
    void (*multiply)(linop *A, bool adjoint, double alpha, block X, double beta, block Y);
    /* The window of A whose first entry is (row, column). */
    void (*copy_window)(linop *A, bool adjoint, int64_t row, int64_t column, block window);
    /* The squared norms of the columns of diag(weight) A; weight may be NULL. */
    void (*column_squares)(linop *A, bool adjoint, const double *weight, double *squares);
    /* The upper triangle of AᴴA. */
    int (*gram)(linop *A, bool adjoint, block G);
    /* The rows of A, built once. */
    int (*compress)(linop *A, bool adjoint, const csr **rows);
    void (*diagonal)(linop *A, scalar *diagonal);
    /* Optional: with CAN_RELAX and without this entry, the sweeps run on the compressed rows. */
    void (*relax)(linop *A, const relaxation *plan, const scalar *v, scalar *z);
    /* Readies the operator for many products. Optional. */
    int (*tune)(linop *A, double memory_limit);
    /* For a view: the same view of another operator. */
    int (*view_of)(linop *view, linop *other, linop **out);
    /* In place of all products, for an operator that holds b and stores no vector of its range: g = Aᴴr for
     * r = b - A x, without b unless `has_b`. x may be NULL for 0. Returns ‖r‖. */
    double (*residual_pass)(linop *A, bool has_b, const scalar *x, bool doubled, scalar *g);
} linop_table;

struct linop {
    const linop_table *table;
    const backend_table *backend; /* its factorisations; NULL without entries. A view keeps them. */
    const char *kind;             /* for messages */
    int can;
    bool is_sparse;      /* for estimates of cost and for the choice of a factor's storage */
    bool is_definite;    /* known to be Hermitian positive definite */
    bool is_own_adjoint; /* entry for entry, so that its rows serve as its columns */
    int64_t entries;     /* touched by one product */
    double precision;    /* the machine epsilon of products that are less exact than doubles; else 0 */
    space domain, range;
    arena *pool;
    linop *viewed; /* what a view is of; else NULL */
    linop *exact;  /* if the entries are rounded products, what doubled precision multiplies by; else NULL */
};

/* A fit on the leading part of the range: B = QᴴA and c = Qᴴb, for orthonormal Q. */
typedef struct leading_fit {
    arena *pool; /* that a method which has them at hand takes them from; NULL if none are wanted */
    block B;
    scalar *c;
} leading_fit;

/* The base of a view of A. */
static inline linop view_base(linop *A, const linop_table *table)
{
    linop base = *A;
    base.table = table;
    base.viewed = A;
    base.exact = NULL;
    base.is_own_adjoint = false;
    return base;
}

static inline int64_t rows_of(const linop *A)
{
    return A->range.length;
}

static inline int64_t columns_of(const linop *A)
{
    return A->domain.length;
}

static inline double epsilon_of(const linop *A)
{
    return fmax(EPS, A->precision);
}

static inline bool is_wide(const linop *A)
{
    return A->range.dimension < A->domain.dimension;
}

static inline void apply(linop *A, const scalar *x, scalar *y)
{
    A->table->apply(A, false, 1, x, 0, y);
}

static inline void apply_adjoint(linop *A, const scalar *y, scalar *x)
{
    A->table->apply(A, true, 1, y, 0, x);
}

/* y = alpha A x + beta y */
static inline void apply_add(linop *A, double alpha, const scalar *x, double beta, scalar *y)
{
    A->table->apply(A, false, alpha, x, beta, y);
}

static inline void copy_window(linop *A, int64_t row, int64_t column, block window)
{
    A->table->copy_window(A, false, row, column, window);
}

static inline void column_squares(linop *A, double *squares)
{
    A->table->column_squares(A, false, NULL, squares);
}

static inline int compressed_rows(linop *A, const csr **rows)
{
    return A->table->compress(A, false, rows);
}

/* The rows of Aᴴ: the conjugated columns of A. */
static inline int compressed_adjoint(linop *A, const csr **rows)
{
    return A->table->compress(A, true, rows);
}

static inline void add_twofold(linop *A, bool adjoint, const scalar *x, const scalar *x_low, scalar *y,
                               scalar *y_low)
{
    while (A->exact)
        A = A->exact;
    A->table->add_twofold(A, adjoint, x, x_low, y, y_low);
}

/* y = alpha A x + beta y and z = Aᴴ y, fused where the operator can. */
void apply_twice(linop *A, double alpha, const scalar *x, double beta, scalar *y, scalar *z)
    TYPED(apply_twice);
/* Y = alpha A X + beta Y, or with Aᴴ. */
void apply_block_add(linop *A, bool adjoint, double alpha, block X, double beta, block Y)
    TYPED(apply_block_add);

static inline void apply_block(linop *A, bool adjoint, block X, block Y)
{
    apply_block_add(A, adjoint, 1, X, 0, Y);
}

/* r + r_low = b - A x in doubled precision; b may be NULL for 0. */
void accurate_residual(linop *A, const scalar *b, const scalar *x, scalar *r, scalar *r_low)
    TYPED(accurate_residual);
/* s = Aᴴ (r + r_low), likewise; r_low may be NULL, and s_low is scratch. */
void accurate_adjoint(linop *A, const scalar *r, const scalar *r_low, scalar *s, scalar *s_low)
    TYPED(accurate_adjoint);
/* An error that names `user` and the operator, unless it offers all of `abilities`. */
int require_abilities(const linop *A, int abilities, const char *user) TYPED(require_abilities);

/* Views. They return NULL when memory runs out. */
linop *adjoint_view(linop *A) TYPED(adjoint_view);
/* [A; damp I] */
linop *damped_view(linop *A, double damp) TYPED(damped_view);

/* A, or Aᴴ if A is wide. */
static inline linop *tall_view(linop *A)
{
    return is_wide(A) ? adjoint_view(A) : A;
}

#endif
