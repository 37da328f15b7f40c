#include "refine/fit.h"

#include "core/random.h"
#include "dense/dense.h"
#include "dense/vector.h"

enum { MOST_ROUNDS = 16, MOST_BLOCK_ROUNDS = 6 };

static double allowed_backward(const fitting *how)
{
    return fmax(rounding_level(how->A), how->tol) + how->F->left_out;
}

static certificate certificate_of(correction last, double error, bool is_applied)
{
    return (certificate){last.backward, error,      last.noise, !is_applied && !isnan(last.normal),
                         last.residual, last.normal};
}

static int conclude(const fitting *how, const certificate *c)
{
    return how->is_inner || c->backward <= allowed_backward(how)
               ? KRYLSQ_OK
               : DECLINE("refinement ends at a backward error of %.1e", c->backward);
}

/* The error that is left once the correction is applied. The margin is for the guess that the rate holds. */
static double error_after(const factor *F, correction now, correction before)
{
    if (needs_acceleration(F))
        return now.change * fmin(1, now.rate * (F->is_rough ? 1 / F->least : 100));
    return now.change * fmin(1, before.length < INFINITY
                                    ? fmax(10 * now.length / before.length, F->contraction / 1e3)
                                    : F->contraction);
}

/* Each round certifies x as it is, and then moves it by less than the certificate allows; so the last
 * correction needs no check of its own. */
static int refine_column(const fitting *how, corrector *c, const scalar *b, scalar *x, certificate *out)
{
    const factor *F = how->F;
    const space *domain = &how->A->domain;
    const double goal = fmax(how->tol, EPS), allowed = allowed_backward(how);
    bool has_x = how->has_guess, doubled = !how->is_inner &&
                                           EPS / F->least > fmax(how->tol, WORKING_SUFFICES) &&
                                           gains_from_doubling(F);
    const bool is_known_hard = doubled;
    correction before = {.length = INFINITY};
    doubled &= c->adjoint;
    c->has_s = false;
    if (!has_x && F->table->guess && !c->adjoint) {
        /* If b lies in the range, the guess is already as good as working precision can make it. */
        const double residual = F->table->guess(how->F, b, x);
        doubled = is_known_hard && residual <= allowed * norm(&how->A->range, b);
        has_x = true;
    }
    for (int round = 0; round < MOST_ROUNDS; round++, has_x = true) {
        if (!has_x)
            zero(domain, x);
        if (c->meter && !F->table->solve && !meter_allows_step(c->meter))
            return meter_status(c->meter);
        const correction now = find_correction(c, b, has_x ? x : NULL, doubled);
        const bool holds = now.backward <= allowed, stalls = !(now.length < 0.5 * before.length),
                   may_double = !doubled && !how->is_inner && gains_from_doubling(F),
                   suffices = !gains_from_doubling(F) || now.floor <= fmax(how->tol, WORKING_SUFFICES);
        *out = certificate_of(now, now.change, false);
        if (!isfinite(now.length))
            return DECLINE("refinement overflowed");
        if (has_x && (F->has_no_gap || now.length == 0))
            return conclude(how, out);
        if (holds && !doubled && suffices &&
            now.change <= fmax(4 * fmin(now.floor, WORKING_SUFFICES), how->tol))
            return KRYLSQ_OK;
        if (stalls && !may_double)
            return conclude(how, out);
        if (!stalls)
            axpy(domain, 1, c->dx, x);
        const double error = stalls ? now.change : error_after(F, now, before);
        *out = certificate_of(now, error, true);
        if (how->is_inner ? error <= goal
                          : holds && (doubled ? error <= goal || now.is_final
                                              : suffices && error <= fmax(goal, now.floor)))
            return KRYLSQ_OK;
        /* Doubled precision starts when the next correction would reach the floor of working precision. */
        const bool nears_floor = error * fmin(1, F->table->solve || F->is_rough ? 0 : now.rate) <= now.floor;
        before = now;
        if (may_double &&
            (stalls || (nears_floor && (is_known_hard || !suffices)) || (!holds && round > 1))) {
            doubled = true;
            before.length = F->table->solve || stalls || error <= now.floor ? INFINITY : before.length;
        }
    }
    return conclude(how, out);
}

static void block_residual(linop *A, block B, block X, block R)
{
    if (B.at)
        copy_block(B, false, R);
    apply_block_add(A, false, -1, X, B.at ? 1 : 0, R);
}

/* The worst of a few random combinations of the columns, each scaled to unit size. No weight is near 0, so a
 * wrong column can hide only by cancelling against another. */
static correction probe_block(corrector *c, block B, block X, block room, scalar *weight)
{
    const int probes = B.columns < 8 ? 1 : 2;
    scalar *b = column_of(room, 0), *x = column_of(room, 1), *size = weight + B.columns;
    random_stream stream = random_start(1, 0);
    correction worst = {0};
    for (int64_t j = 0; j < B.columns; j++) {
        const double length = fmax(norm_in_units(some_columns(X, j, 1), c->units.column),
                                   c->units.row ? 0 : weighted_norm(some_columns(B, j, 1), NULL));
        size[j] = length == 0 ? 0 : 1 / length;
    }
    for (int probe = 0; probe < probes; probe++) {
        for (int64_t j = 0; j < B.columns; j++) {
            const double draw = random_centred(&stream);
            weight[j] = size[j] * (draw + copysign(1, draw));
        }
        multiply_blocks(1, B, false, as_column(weight, B.columns), 0, as_column(b, B.rows));
        multiply_blocks(1, X, false, as_column(weight, B.columns), 0, as_column(x, X.rows));
        const correction now = find_correction(c, b, x, false);
        const double backward = fmax(worst.backward, now.backward);
        worst = probe == 0 || !(now.change <= worst.change) ? now : worst;
        worst.backward = backward;
    }
    return worst;
}

/* In working precision, at the speed of products of matrices. Declines if that is not enough. */
static int refine_block(const fitting *how, corrector *c, block B, block X, certificate *out)
{
    const block R = take_block(how->work, rows_of(how->A), X.columns),
                D = take_block(how->work, X.rows, X.columns),
                G = take_block(how->work, columns_of(how->F->T), how->F->null ? X.columns : 0),
                room = take_block(how->work, max64(R.rows, X.rows), 2);
    scalar *weight = TAKE(how->work, scalar, 2 * X.columns);
    TRY(arena_status(how->work));
    double before = INFINITY, predicted = 1;
    for (int round = 0; round < MOST_BLOCK_ROUNDS; round++) {
        const bool has_x = round > 0 || how->has_guess,
                   keeps_b = !has_x && !c->adjoint && !how->F->table->solve;
        if (has_x)
            block_residual(how->A, B, X, R);
        else if (!keeps_b)
            copy_block(B, false, R);
        correct_block(c, has_x ? X : (block){0}, keeps_b ? B : R, G, has_x ? D : X);
        if (has_x)
            add_block(1, D, X);
        predicted *= how->F->contraction;
        if (how->is_inner && (predicted <= fmax(how->tol, EPS) || how->F->table->solve))
            return KRYLSQ_OK;
        if (how->is_inner)
            continue;
        const correction now = probe_block(c, B, X, room, weight);
        const bool stalls = !(now.change < 0.5 * before);
        *out = certificate_of(now, now.change, true);
        out->noise *= now.size > 0 ? norm_in_units(X, c->units.column) / now.size : 0; /* for all of X */
        if (now.backward <= allowed_backward(how) &&
            (stalls || how->F->has_no_gap || now.change <= fmax(4 * now.floor, how->tol)))
            return KRYLSQ_OK;
        if (stalls)
            return DECLINED;
        before = now.change;
    }
    return how->is_inner ? KRYLSQ_OK : DECLINED;
}

static int refine_columns(fitting how, corrector *c, block B, block X, certificate *out)
{
    certificate worst = {0};
    for (int64_t j = 0; j < X.columns; j++) {
        if (c->meter)
            meter_turn_to(c->meter, j);
        const int status = refine_column(&how, c, B.at ? column_of(B, j) : NULL, column_of(X, j), out);
        if (how.residuals)
            how.residuals[j] = out->residual;
        if (status != KRYLSQ_OK || X.columns == 1)
            return status;
        worst = (certificate){fmax(worst.backward, out->backward), fmax(worst.error, out->error),
                              hypot(worst.noise, out->noise), .has_norms = false};
    }
    *out = worst;
    return KRYLSQ_OK;
}

static int measure_residuals(const fitting *how, block B, block X)
{
    const block R = take_block(how->work, B.rows, B.columns);
    TRY(arena_status(how->work));
    block_residual(how->A, B, X, R);
    for (int64_t j = 0; j < R.columns; j++)
        how->residuals[j] = norm(&how->A->range, column_of(R, j));
    return KRYLSQ_OK;
}

int refine_fit(const fitting *how, block B, block X, certificate *out)
{
    arena_slot *mark = how->work->mark;
    corrector c = take_corrector(how->F, how->A, how->work, NULL);
    TRY(arena_status(how->work));
    arena_slot *after_vectors = how->work->mark;
    c.keeps_null = how->is_inner;
    *out = (certificate){.backward = INFINITY, .error = INFINITY};
    fitting by_columns = *how;
    int status = DECLINED;
    if (X.columns > 1 && !needs_acceleration(how->F)) {
        status = refine_block(how, &c, B, X, out);
        TRY(arena_status(how->work));
        arena_rewind(how->work, after_vectors);
        by_columns.has_guess = true;
        if (status == KRYLSQ_OK && how->residuals)
            TRY(measure_residuals(how, B, X));
    }
    c.meter = how->meter;
    if (status == DECLINED)
        status = refine_columns(by_columns, &c, B, X, out);
    arena_rewind(how->work, mark);
    return status;
}
