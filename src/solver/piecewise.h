/* The engine for rows in pieces: those of a stream, and stored rows on many processes. */
#ifndef KRYLSQ_SOLVER_PIECEWISE_H
#define KRYLSQ_SOLVER_PIECEWISE_H

#include "solver/triangle_solve.h"
#include "stream/held_factor.h"

typedef struct piecewise {
    krylsq_solver *solver;
    uint64_t version; /* of the problem */
    team team, alone;
    arena setup, work;
    piece own;    /* the stored rows of this process; A is NULL for a stream */
    double rows;  /* of positive weight, on all processes */
    int exponent; /* that brings A to about unit size */
    bool has_sigma;
    bool has_source; /* the rows can be read again */
    passes passes;

    int first_route; /* those before it have declined the matrix */
    bool has_factor; /* of that route, on the process that leads */
    held_factor held;
    arena of_summary;
    bool has_summary;
    summary summary;
    triangle_fit fit;
} piecewise;

/* One call. Process 0's results are the ones that count. */
typedef struct piece_job {
    piecewise *p;
    columns_found found;
    double *size;   /* of each column of B */
    double *normal; /* for each; NaN where a pass is still to measure it */
    scalar *spare;  /* room for 2 n */
    int status;     /* of the route that gave X */
    bool is_refined;
    block gram;
    augmented sketch;
} piece_job;

static inline double damp_of(const piecewise *p)
{
    return option_real(&p->solver->options, OPT_DAMP, 0);
}

#endif
