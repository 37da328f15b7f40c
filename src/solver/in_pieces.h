/* A call to solve for rows in pieces. */
#ifndef KRYLSQ_SOLVER_IN_PIECES_H
#define KRYLSQ_SOLVER_IN_PIECES_H

#include "solver/job.h"

extern const engine_table engines_in_pieces TYPED(engines_in_pieces);

/* For stored rows on many processes. Collective. */
int solve_own_rows(krylsq_solver *solver, const request *r) TYPED(solve_own_rows);

#endif
