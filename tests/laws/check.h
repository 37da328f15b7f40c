/* What an outcome is held to. */
#ifndef KRYLSQ_TESTS_CHECK_H
#define KRYLSQ_TESTS_CHECK_H

#include "laws.h"

typedef enum fault { NONE, FALSE_SUCCESS, LOW_ESTIMATE, UNSOLVED, WRONG_RANK, INACCURATE, FAULTS } fault;

extern const char *const fault_names[FAULTS];

typedef struct reference {
    fit fit;
    conditioning known;
    bool is_small;
    array X, damped; /* the second is made when it is needed */
    double error;    /* of X */
    bool is_exact, is_truncated;
    bool is_on_triangle; /* a fit with constraints, in pieces: its faces cannot have their rows scaled */
    bool is_tight;       /* an operator that is not stored, so that only iterations can solve it */
    double epsilon;      /* of the products that the solve has */
    double unmet;        /* of the equalities, by the exact answer; NaN if unknown */
    char detail[200];    /* of a fault */
    int column;          /* that has it */
} reference;

typedef struct tally {
    long cases, exact, solves, by_multigrid, faults[FAULTS];
} tally;

/* `first` is the fit's outcome as it was drawn. */
void find_reference(reference *ref, const outcome *first);
restatement restate_case(const reference *ref);
fault check_outcome(reference *ref, const restatement *r, const outcome *out, bool has_estimate);
void print_fault(uint64_t seed, fault found, const reference *ref, const restatement *r, call how,
                 const outcome *out);
/* Checks and counts an outcome that has an estimate, and prints its fault. Returns whether it has none. */
bool tally_outcome(uint64_t seed, reference *ref, const restatement *r, call how, const outcome *out,
                   tally *t);

bool check_as_operator(uint64_t seed, const reference *exact, tally *t);

#endif
