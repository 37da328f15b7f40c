/* The parts of a problem and of a call, and the one table of which do not combine. */
#ifndef KRYLSQ_SOLVER_FEATURES_H
#define KRYLSQ_SOLVER_FEATURES_H

#include "core/options.h"
#include "solver/problem.h"

enum feature {
    HAS_BOUNDS = 1 << 0,
    HAS_EQUALITIES = 1 << 1,
    HAS_PENALTY_MATRIX = 1 << 2,
    HAS_NAMED_PENALTY = 1 << 3,
    HAS_DAMP_OPTION = 1 << 4,
    IS_DAMPED = 1 << 5, /* that option is not 0 */
    HAS_RULE = 1 << 6,
    HAS_STEP_RULE = 1 << 7,
    IS_DISTRIBUTED = 1 << 8, /* and matrix-free */
    HAS_NAMED_METHOD = 1 << 9,
    HAS_OTHER_METHOD = 1 << 10, /* neither auto nor tikhonov, or a preconditioner of the caller's */
    HAS_COMPLEX_PART = 1 << 11, /* L, C or d */
    IN_REAL_NUMBERS = 1 << 12,
    IN_COMPLEX_NUMBERS = 1 << 13,
    WANTS_COVARIANCE = 1 << 14,
    HAS_INEQUALITIES = 1 << 15,
    HAS_UNDAMPED = 1 << 16,
    SUITS_SPARSE_RULE = 1 << 17 /* a named difference and a sparse A, too large for a dense decomposition */
};

/* The rule that the options amount to. */
rule_id rule_of(const options *set) INTERNAL(rule_of);
/* The kind of numbers and the wish for covariance are the call's to add. `has_callback` tells of a
 * preconditioner, mapping or augmentation. */
int features_of(const problem *p, const krylsq_matrix *A, const options *set, bool has_callback)
    INTERNAL(features_of);
/* Whether the engines of src/constrain solve it. */
bool is_constrained(int features) INTERNAL(is_constrained);
/* An error that names the first combination that is not supported. */
int check_features(int features) INTERNAL(check_features);

#endif
