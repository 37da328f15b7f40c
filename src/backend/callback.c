#include "backend/callback.h"

#include "core/twofold.h"

static void call(callback_operator *self, bool adjoint, const scalar *x, int64_t n, scalar *y)
{
    team *t = self->base.domain.team;
    const char *which = adjoint ? "adjoint " : "";
    /* A callback may be collective, so calls go on until every process knows of a failure. */
    if (!team_failed(t)) {
        for (int64_t i = 0; self->weights && adjoint && i < rows_of(&self->base); i++)
            self->present[i] = self->weights[i] > 0 ? x[i] : 0;
        x = self->weights && adjoint ? self->present : x;
        const int code = self->function[adjoint](self->context, x, y);
        for (int64_t i = 0; self->weights && !adjoint && i < n; i++)
            y[i] = self->weights[i] > 0 ? y[i] : 0;
        const int64_t bad = code == 0 ? first_not_finite(n, y) : -1;
        const space *from = adjoint ? &self->base.range : &self->base.domain;
        if (code != 0)
            team_note(t, FAIL(KRYLSQ_ERROR_CALLBACK, "the %s%s callback failed with code %d", which,
                              self->role, code));
        /* An iteration that has overflowed is a breakdown, and no fault of the callback. */
        else if (bad >= 0 && (t->sum || first_not_finite(from->length, x) < 0))
            team_note(t, FAIL(KRYLSQ_ERROR_CALLBACK, "the %s%s callback wrote NaN or Inf to entry %" PRId64,
                              which, self->role, bad + 1));
    }
    if (t->local < 0)
        zero_scalars(n, y);
    else if (self->exponent != 0)
        shift_scalars(n, y, self->exponent, y);
}

static void callback_apply(linop *A, bool adjoint, double alpha, const scalar *x, double beta, scalar *y)
{
    callback_operator *self = (callback_operator *)A;
    const int64_t n = adjoint ? columns_of(A) : rows_of(A);
    if (alpha == 1 && beta == 0) {
        call(self, adjoint, x, n, y);
        return;
    }
    call(self, adjoint, x, n, self->result);
    for (int64_t i = 0; i < n; i++)
        y[i] = beta == 0 ? alpha * self->result[i] : alpha * self->result[i] + beta * y[i];
}

/* The caller's product has only working precision, but adding it to a far larger y loses nothing more. */
static void callback_twofold(linop *A, bool adjoint, const scalar *x, const scalar *x_low, scalar *y,
                             scalar *y_low)
{
    callback_operator *self = (callback_operator *)A;
    const int64_t n = adjoint ? columns_of(A) : rows_of(A);
    (void)x_low;
    call(self, adjoint, x, n, self->result);
    for (int64_t i = 0; i < n; i++)
        twofold_add(self->result[i], &y[i], &y_low[i]);
}

int callback_ignore_rows(callback_operator *self, const double *weights)
{
    self->present = TAKE(self->base.pool, scalar, rows_of(&self->base));
    self->weights = self->present ? weights : NULL;
    return arena_status(self->base.pool);
}

callback_operator *callback_new(arena *pool, space range, space domain, const char *role, apply_fn plain,
                                apply_fn adjoint, void *context)
{
    static const linop_table table = {.apply = callback_apply, .add_twofold = callback_twofold};
    callback_operator *self = TAKE(pool, callback_operator, 1);
    scalar *result = TAKE(pool, scalar, max64(range.length, domain.length));
    if (!self || !result)
        return NULL;
    *self = (callback_operator){
        .base = {.table = &table,
                 .kind = "callback",
                 .can = adjoint ? CAN_ADJOINT : 0,
                 .entries = range.dimension + domain.dimension,
                 .domain = domain,
                 .range = range,
                 .pool = pool},
        .function = {plain, adjoint},
        .context = context,
        .role = role,
        .result = result,
    };
    return self;
}
