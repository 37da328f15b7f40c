/* The routes for rows in pieces. All of this is collective. */
#ifndef KRYLSQ_SOLVER_PIECE_ROUTES_H
#define KRYLSQ_SOLVER_PIECE_ROUTES_H

#include "solver/piecewise.h"

/* Fills in X and the solver's report. With no columns, it only makes a factor. */
int run_piece_routes(piece_job *j) TYPED(run_piece_routes);
/* Makes p->summary, of stored rows with the B that they have now, unless it is at hand. */
int summarize_pieces(piecewise *p) TYPED(summarize_pieces);

#endif
