/* The caller's preconditioner or mapping. Its first result is checked, and fixes a power of two that keeps
 * later results in range; no method depends on the scale of K. */
#include "precond/precond.h"

typedef struct callers_precond {
    precond base;
    callback_operator *function;
    bool calibrated;
} callers_precond;

static void calibrate(callers_precond *self, const scalar *v, scalar *z)
{
    const linop *map = &self->function->base;
    const double in = safe_norm(&map->domain, v), out = safe_norm(&map->range, z);
    if (in == 0 || team_failed(map->domain.team))
        return;
    if (out == 0) {
        team_agree(map->domain.team,
                   FAIL(KRYLSQ_ERROR_CALLBACK, "the %s callback returned zero for a vector that is not zero",
                        self->function->role));
        return;
    }
    const int gain = exponent_of(out) - exponent_of(in);
    self->function->exponent = gain < -130 || gain > 130 ? -gain : 0;
    self->calibrated = true;
    shift_scalars(rows_of(map), z, self->function->exponent, z);
}

static void callers_apply(precond *K, bool adjoint, const scalar *v, scalar *z)
{
    callers_precond *self = (callers_precond *)K;
    linop *map = &self->function->base;
    map->table->apply(map, adjoint, 1, v, 0, z);
    if (!self->calibrated)
        calibrate(self, v, z);
}

precond *callback_precond(arena *pool, const space *to, const space *from, const char *role, apply_fn plain,
                          apply_fn adjoint, void *context)
{
    callers_precond *self = TAKE(pool, callers_precond, 1);
    callback_operator *function = callback_new(pool, *to, *from, role, plain, adjoint, context);
    if (!self || !function)
        return NULL;
    *self = (callers_precond){.base = {.apply = callers_apply, .space = to}, .function = function};
    return &self->base;
}
