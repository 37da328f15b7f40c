/* Generators of test problems. */
#ifndef KRYLSQ_PROBLEMS_PROBLEMS_H
#define KRYLSQ_PROBLEMS_PROBLEMS_H

#include "core/options.h"
#include "core/random.h"
#include "solver/matrix.h"

typedef struct problem {
    const char *name;
    options options;
    int64_t m, n;
    random_stream stream;
    arena scratch;
    krylsq_matrix *A;
    double *x, *b; /* allocated beforehand */
    bool has_b;    /* otherwise b becomes A x */
} problem;

int generate_sparse(problem *p) INTERNAL(generate_sparse);
int generate_dense(problem *p) INTERNAL(generate_dense);
int generate_grid(problem *p) INTERNAL(generate_grid);
int generate_hosoda(problem *p) INTERNAL(generate_hosoda);
/* The first-kind equation of that name. */
int generate_ill_posed(problem *p) INTERNAL(generate_ill_posed);

/* Singular value k of `rank`, spaced geometrically from 1 to 1 / cond. */
static inline double singular_value(const problem *p, int64_t k, int64_t rank)
{
    return k == 0 ? 1 : pow(option_real(&p->options, OPT_COND, 1e3), -(double)k / (double)(rank - 1));
}

static inline int64_t rank_of(const problem *p)
{
    return option_integer(&p->options, OPT_RANK, min64(p->m, p->n));
}

/* Room for a dense m × n matrix, within the machine's memory. */
static inline int take_dense(arena *pool, int64_t m, int64_t n, double **a)
{
    TRY(check_memory("the dense matrix", 8 * (double)m * (double)n, default_memory_limit()));
    *a = TAKE(pool, double, m *n);
    return *a ? KRYLSQ_OK : OUT_OF_MEMORY();
}

#endif
