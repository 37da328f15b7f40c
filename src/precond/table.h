/* The table of preconditioners. */
#ifndef KRYLSQ_PRECOND_TABLE_H
#define KRYLSQ_PRECOND_TABLE_H

#include "precond/precond.h"

enum precond_trait { ON_NORMAL_ONLY = 1, NOT_HERMITIAN = 2, OF_HERMITIAN_ONLY = 4 };

typedef struct precond_row {
    const char *name;
    precond_builder build;
    int abilities, traits;
    option_set options;
} precond_row;

extern const precond_row preconds[PRECOND_COUNT] TYPED(preconds);

#endif
