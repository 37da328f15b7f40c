#include "constraints.h"

#include <math.h>
#include <stdlib.h>

static int64_t count_constraints(const problem *p)
{
    return p->n + rows_in(&p->equal) + rows_in(&p->inequal);
}

static double *unknown_values(int64_t count)
{
    double *values = malloc((size_t)(count + 1) * sizeof *values);
    for (int64_t k = 0; values && k < count; k++)
        values[k] = NAN;
    return values;
}

static int gather_multipliers(const problem *p, double *to)
{
    if (p->parts == 1)
        return krylsq_solver_multipliers(p->solver, to, to + p->n, to + p->n + rows_in(&p->equal));
    for (int64_t k = 0; k < 2 * p->n; k++)
        to[k] = 0;
    return krylsq_solver_multipliers_z(p->solver, (krylsq_complex *)to + p->n);
}

static int gather_active(const problem *p, double *to)
{
    const int64_t count = count_constraints(p), first = p->n + rows_in(&p->equal);
    int32_t *sides = calloc((size_t)count + 1, sizeof *sides);
    const int status = !sides          ? krylsq_fail(KRYLSQ_ERROR_MEMORY, "out of memory")
                       : p->parts == 1 ? krylsq_solver_active(p->solver, sides, sides + first)
                                       : KRYLSQ_OK;
    for (int64_t k = 0; sides && k < count; k++)
        to[k] = k >= p->n && k < first ? 1 : sides[k];
    free(sides);
    return status;
}

int gather_constraints(const problem *p, const arguments *args, int64_t column, constraints *c)
{
    const int64_t count = count_constraints(p);
    if ((args->multipliers && !c->multipliers &&
         !(c->multipliers = unknown_values(count * p->count * p->parts))) ||
        (args->active && !c->active && !(c->active = unknown_values(count * p->count))))
        return complain("out of memory");
    if (krylsq_solver_report(p->solver)->status != KRYLSQ_OK)
        return EXIT_SOLVED;
    return (c->multipliers && gather_multipliers(p, c->multipliers + column * count * p->parts)) ||
                   (c->active && gather_active(p, c->active + column * count))
               ? complain_of_library()
               : EXIT_SOLVED;
}

int write_constraints(const problem *p, const arguments *args, const constraints *c)
{
    const int64_t count = count_constraints(p);
    return (c->multipliers &&
            krylsq_write_array(count, p->count, c->multipliers, p->parts == 2, args->multipliers)) ||
                   (c->active && krylsq_write_array(count, p->count, c->active, 0, args->active))
               ? complain_of_library()
               : EXIT_SOLVED;
}
