#include "backend/callback.h"

#include "core/twofold.h"

/* The vector that the function gets for x. Its result is to be multiplied by 2^*shift. */
static const scalar *argument_for(callback_operator *self, bool adjoint, const scalar *x, int *shift)
{
    const space *from = adjoint ? &self->base.range : &self->base.domain;
    for (int64_t i = 0; self->weights && adjoint && i < from->length; i++)
        self->argument[i] = self->weights[i] > 0 ? x[i] : 0;
    x = self->weights && adjoint ? self->argument : x;
    const bool *is_empty = self->is_empty[!adjoint];
    for (int64_t i = 0; is_empty && i < from->length; i++)
        self->argument[i] = is_empty[i] ? 0 : x[i];
    x = is_empty ? self->argument : x;
    if (!self->scales_argument)
        return x;
    double size = 0;
    for (int64_t i = 0; i < from->length; i++) {
        const double own = fabs(real_part(x[i])) + fabs(imaginary_part(x[i]));
        size = own > size ? own : size;
    }
    team_sum(from->team, &size, 1);
    *shift = isfinite(size) ? exponent_of(size) : 0;
    shift_scalars(from->length, x, -*shift, self->argument);
    return self->argument;
}

/* An iteration that has overflowed is a breakdown, and no fault of the callback. Other processes could not
 * tell that from the NaN that would reach them, so among several the callback gets 0, and this one's result
 * is made NaN. */
static void call_function(callback_operator *self, bool adjoint, const scalar *x, int64_t n, scalar *y)
{
    team *t = self->base.domain.team;
    const char *which = adjoint ? "adjoint " : "";
    const int64_t length = adjoint ? rows_of(&self->base) : columns_of(&self->base);
    const bool is_withheld = t->sum && first_not_finite(length, x) >= 0;
    if (is_withheld)
        zero_scalars(length, self->argument);
    const int code = self->function[adjoint](self->context, is_withheld ? self->argument : x, y);
    for (int64_t i = 0; self->weights && !adjoint && i < n; i++)
        y[i] = self->weights[i] > 0 ? y[i] : 0;
    const int64_t bad = code == 0 ? first_not_finite(n, y) : -1;
    if (code != 0)
        team_note(
            t, FAIL(KRYLSQ_ERROR_CALLBACK, "the %s%s callback failed with code %d", which, self->role, code));
    else if (bad >= 0 && first_not_finite(length, x) < 0)
        team_note(t, FAIL(KRYLSQ_ERROR_CALLBACK, "the %s%s callback wrote NaN or Inf to entry %" PRId64,
                          which, self->role, bad + 1));
    for (int64_t i = 0; self->is_empty[adjoint] && i < n; i++)
        y[i] = self->is_empty[adjoint][i] ? 0 : y[i];
    for (int64_t i = 0; is_withheld && i < n; i++)
        y[i] = NAN;
}

static void call(callback_operator *self, bool adjoint, const scalar *x, int64_t n, scalar *y)
{
    team *t = self->base.domain.team;
    int shift = 0;
    /* A callback may be collective, so calls go on until every process knows of a failure. */
    x = team_failed(t) ? x : argument_for(self, adjoint, x, &shift);
    if (!team_failed(t))
        call_function(self, adjoint, x, n, y);
    if (t->local < 0)
        zero_scalars(n, y);
    else if (self->exponent + shift != 0)
        shift_scalars(n, y, self->exponent + shift, y);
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

callback_operator *callback_new(arena *pool, space range, space domain, const char *role, apply_fn plain,
                                apply_fn adjoint, void *context)
{
    static const linop_table table = {.apply = callback_apply, .add_twofold = callback_twofold};
    callback_operator *self = TAKE(pool, callback_operator, 1);
    scalar *result = TAKE(pool, scalar, max64(range.length, domain.length));
    /* Its pages are touched only where it is used. */
    scalar *argument = TAKE(pool, scalar, max64(range.length, domain.length));
    if (!self || !result || !argument)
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
        .argument = argument,
    };
    return self;
}
