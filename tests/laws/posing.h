/* A fit in the numbers and the objects of the public API. */
#ifndef KRYLSQ_TESTS_POSING_H
#define KRYLSQ_TESTS_POSING_H

#include <complex.h>

#include "laws.h"

typedef double complex number;

/* In the numbers of the call: pairs of doubles, or single ones. */
typedef struct posed {
    int m, n, parts;
    double *values;
    int *nonzeros, count; /* the places of an operator's entries */
    double *largest[2];   /* entry of each of its rows, and of each of its columns */
    arithmetic products;
} posed;

/* The matrices of a fit besides A; each may be NULL. */
typedef struct partners {
    krylsq_matrix *L, *C, *G;
} partners;

posed pose(array M, bool as_complex, bool turns_columns, bool by_rows);
krylsq_matrix *store(array M, storage kind, bool as_complex, int flags, posed *P);
partners store_partners(const fit *f, call how);
void free_partners(partners others);
/* All of the fit but A and its weights. */
void set_up(krylsq_solver *solver, const fit *f, bool as_complex, partners others);
void turn_back(const double *values, int parts, int down, int across, array X);
/* Takes the report of some columns into the outcome. */
void note_report(const krylsq_solver *solver, int status, outcome *out);

/* y = A x or Aᴴ x, for an operator. */
int product(const posed *P, bool adjoint, const double *x, double *y);

void by_operator_on_ranks(const fit *f, call how, outcome *out);
void by_stream(const fit *f, call how, outcome *out);
void by_ranks(const fit *f, call how, outcome *out);

#endif
