/* Generated problems of the kinds that applications pose, and problems from files. */
#ifndef KRYLSQ_BENCH_FAMILIES_H
#define KRYLSQ_BENCH_FAMILIES_H

#include "harness.h"

/* A linearised 2-D pose graph: a chain with a loop closure for each hundred poses, and no anchor. */
problem pose_chain(int poses);
/* Two crossed factors, a third nested in the second, and three numeric columns. */
problem crossed_factors(int rows);
/* One row in a hundred is dense, and a third of the columns are sums of two others. */
problem dense_rows(int columns);
/* The 7-point Laplacian on a cube, with Neumann boundaries. */
problem neumann_grid(int side);
/* Convection and diffusion on a square whose boundary values are fixed: by rows of the identity, or by adding
 * `penalty` to the diagonal. x is the solution of the first. */
problem convection_grid(int side, double penalty);
/* The same with a few dense rows. */
problem bordered_grid(int side);
/* A step of heat flow on a triangulated torus. */
problem surface_heat(int side);
/* Stokes flow on a staggered grid, with one pressure fixed. */
problem stokes(int side);

/* Calls `each` for every real matrix in a folder of $KRYLSQ_DATA; b is the file's own, or random. */
void for_each_file(const char *folder, void (*each)(const char *name, problem p, void *context),
                   void *context);

#endif
