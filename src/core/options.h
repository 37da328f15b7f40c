/* The option table, and one object's values for it. */
#ifndef KRYLSQ_CORE_OPTIONS_H
#define KRYLSQ_CORE_OPTIONS_H

#include "core/status.h"

typedef enum option_id {
    OPT_METHOD,
    OPT_PRECOND,
    OPT_TOL,
    OPT_STOP,
    OPT_MAX_ITER,
    OPT_RESTART,
    OPT_DAMP,
    OPT_BAND,
    OPT_DROP,
    OPT_FILL,
    OPT_FILL_Q,
    OPT_SWEEPS,
    OPT_OMEGA,
    OPT_RANK_TOL,
    OPT_PIVOT_TOL,
    OPT_PIVOT,
    OPT_NOISE,
    OPT_RULE,
    OPT_RULE_THRESHOLD,
    OPT_PENALTY,
    OPT_KERNELS,
    OPT_THREADS,
    OPT_SEED,
    OPT_MEMORY_LIMIT,
    OPT_EXPECT_VALUES,
    OPT_SCHUR,
    OPT_SIZE,
    OPT_ROWS,
    OPT_COLS,
    OPT_DENSITY,
    OPT_COND,
    OPT_RANK,
    OPT_PECLET,
    OPT_NOISE_SD,
    OPT_NOISE_LEVEL,
    OPTION_COUNT
} option_id;

/* A set of options. */
typedef uint64_t option_set;
#define ONLY(option) ((option_set)1 << (option))

/* The choices, in the order of their names in the table. */
typedef enum method_id {
    METHOD_AUTO,
    METHOD_CGLS,
    METHOD_LSQR,
    METHOD_LSMR,
    METHOD_AB_GMRES,
    METHOD_BA_GMRES,
    METHOD_CR_LS,
    METHOD_CG,
    METHOD_CR,
    METHOD_MINRES,
    METHOD_BICG,
    METHOD_CGS,
    METHOD_BICGSTAB,
    METHOD_QMR,
    METHOD_GCR,
    METHOD_GMRES,
    METHOD_QR,
    METHOD_QR2,
    METHOD_QR3,
    METHOD_SVD,
    METHOD_RRGMRES,
    METHOD_HYBRID,
    METHOD_TIKHONOV,
    METHOD_GELSD,
    METHOD_GELSY,
    METHOD_COUNT
} method_id;

typedef enum precond_id {
    PRECOND_AUTO,
    PRECOND_NONE,
    PRECOND_DIAG,
    PRECOND_IMGS,
    PRECOND_IMGS_DROP,
    PRECOND_IMGS_FILL,
    PRECOND_IC,
    PRECOND_ILU,
    PRECOND_JACOBI,
    PRECOND_SOR,
    PRECOND_SSOR,
    PRECOND_CHOLESKY,
    PRECOND_QR,
    PRECOND_SKETCH,
    PRECOND_AMG,
    PRECOND_COUNT
} precond_id;

typedef enum rule_id {
    RULE_NONE,
    RULE_AUTO,
    RULE_TIKHONOV_VALUE,
    RULE_SIMPLIFIED_TIKHONOV,
    RULE_DISCREPANCY,
    RULE_GCV,
    RULE_L_CURVE,
    RULE_QUASI_OPTIMAL
} rule_id;

enum { STOP_NORMAL, STOP_RESIDUAL };
enum { PIVOT_FAST, PIVOT_EXACT };
enum { KERNELS_TUNED, KERNELS_CSPARSE };
enum { SCHUR_AUTO, SCHUR_CG, SCHUR_CR, SCHUR_CHOLESKY };

typedef struct options {
    int scope;
    option_set given;
    union {
        double real;
        int64_t integer; /* or the index of a choice */
    } value[OPTION_COUNT];
    int64_t rows_behind; /* that the matrix stands for, if it is their triangle; else 0 */
} options;

int option_find(int scope, const char *name, option_id *id) INTERNAL(option_find);
/* NULL restores the default. */
int option_set_text(options *set, option_id id, const char *text) INTERNAL(option_set_text);
const char *option_name(option_id id) INTERNAL(option_name);
/* An error if an option outside `used` was given; `user` is what would ignore it. */
int options_check_used(const options *set, option_set used, const char *user) INTERNAL(options_check_used);
double option_memory_limit(const options *set) INTERNAL(option_memory_limit);

static inline bool option_given(const options *set, option_id id)
{
    return (set->given & ONLY(id)) != 0;
}

static inline double option_real(const options *set, option_id id, double otherwise)
{
    return option_given(set, id) ? set->value[id].real : otherwise;
}

static inline int64_t option_integer(const options *set, option_id id, int64_t otherwise)
{
    return option_given(set, id) ? set->value[id].integer : otherwise;
}

static inline uint64_t option_seed(const options *set)
{
    return (uint64_t)option_integer(set, OPT_SEED, 1);
}

/* Singular values below this share of the largest count as zero. */
static inline double option_rank_tol(const options *set, int64_t rows, int64_t columns)
{
    return option_real(set, OPT_RANK_TOL, EPS * (double)max64(max64(rows, set->rows_behind), columns));
}

static inline int64_t option_step_limit(const options *set, int64_t rows, int64_t columns)
{
    return option_integer(set, OPT_MAX_ITER, 10000 + 100 * min64(rows, columns));
}

#endif
