#include "auto/strategy.h"

#include <stdio.h>

#include "auto/cost.h"
#include "core/parallel.h"
#include "dense/dense.h"

int strategy_start(arena *pool, strategy *s)
{
    facts *f = &s->facts;
    f->adjoint = adjoint_view(f->A);
    TRY(team_agree(f->A->domain.team, f->adjoint ? KRYLSQ_OK : OUT_OF_MEMORY()));
    f->T = is_wide(f->A) ? f->adjoint : f->A;
    f->owner = s;
    return find_facts(pool, f);
}

strategy nested_strategy(const facts *f, linop *copy, pattern_memory *pattern)
{
    return (strategy){
        .facts = {.A = copy,
                  .options = f->options,
                  .precond = PRECOND_AUTO,
                  .cut = f->cut,
                  .memory_limit = fmax(1, f->memory_limit - scalar_bytes(rows_of(copy), columns_of(copy))),
                  .cut_is_given = f->cut_is_given,
                  .entry_error = f->entry_error,
                  .damp = f->damp,
                  .seed = f->seed,
                  .for_blocks = f->for_blocks,
                  .expected_columns = f->expected_columns,
                  .pattern = pattern},
        .trail = f->owner->trail,
        .is_nested = true,
        .seconds_setup = f->owner->seconds_setup};
}

static void release(strategy *s, int k)
{
    attempt *a = &s->attempts[k];
    if (a->release)
        a->release(a);
    arena_free(&a->pool);
    *a = (attempt){0};
}

void strategy_free(strategy *s)
{
    for (int k = 0; routes[k].name; k++)
        if (s->state[k] != UNTRIED)
            release(s, k);
}

static void refuse(strategy *s, int k)
{
    s->state[k] = REFUSED;
    s->facts.A->pool->failed = false;
    if (s->attempts[k].reasons & SEMIDEFINITE)
        s->handed_on = s->attempts[k].F;
    else
        release(s, k);
}

static bool is_listed(const char *word, const char *list)
{
    for (const char *at = list; (at = strstr(at, word)); at++)
        if ((at == list || at[-1] == ' ') && (at[strlen(word)] == ' ' || at[strlen(word)] == '\0'))
            return true;
    return false;
}

static bool is_eligible(strategy *s, const route *r)
{
    facts *f = &s->facts;
    const int choice = f->precond == PRECOND_AUTO     ? BY_DEFAULT
                       : f->precond == PRECOND_QR     ? BY_QR
                       : f->precond == PRECOND_SKETCH ? BY_SKETCH
                       : f->precond == PRECOND_AMG    ? BY_AMG
                                                      : BY_PRECOND;
    if (s->only)
        return is_listed(r->name, s->only);
    if (!(r->serves & choice) || (s->is_nested && (r->serves & BY_PRECOND)) || (s->reasons & r->ruled_out_by))
        return false;
    if (!(s->reasons & r->called_by) && !(r->applies && r->applies(f)))
        return false;
    return !r->cost || f->is_dense || !(choice & (BY_DEFAULT | BY_AMG)) ||
           r->cost(f) < cost_of_dense_copy(f) || cost_of_dense_copy(f) == INFINITY;
}

/* The first error that a route met, in case no route gives an answer. */
typedef struct first_error {
    int status;
    bool is_allocation; /* and not a refusal at memory-limit, so the same call might succeed again */
    char message[MESSAGE_LENGTH];
} first_error;

static void remember(first_error *error, int status)
{
    if (status >= 0 || error->status != KRYLSQ_OK)
        return;
    error->status = status;
    error->is_allocation = last_was_allocation();
    snprintf(error->message, sizeof error->message, "%s", krylsq_last_error());
}

/* An iteration may ask for an analysis to learn what its rival would cost. If it then gives way, that time
 * belongs to the rival. */
static void note_route(strategy *s, int k, int status, double seconds)
{
    double *analysing = &s->facts.seconds_analysing;
    const bool iterates = routes[k].serves & ITERATES;
    const double passed = iterates && status == DECLINED ? *analysing : 0;
    trail_note(s->trail, routes[k].name, status, seconds + s->seconds_passed_on - passed);
    s->seconds_passed_on = passed;
    *analysing = iterates && (status == DECLINED || status == PREPARED) ? *analysing : 0;
}

/* Returns DECLINED unless route k is ready, or the team has failed. */
static int make_ready(strategy *s, int k, first_error *error)
{
    if (s->state[k] != UNTRIED || !is_eligible(s, &routes[k]))
        return s->state[k] == READY ? KRYLSQ_OK : DECLINED;
    attempt *a = &s->attempts[k];
    *a = (attempt){.facts = &s->facts,
                   .earlier = s->reasons,
                   .inherited = s->handed_on,
                   .known = {.precond_name = "none", .rank = -1, .condition = NAN}};
    const double start = wall_seconds(), before = *s->seconds_setup;
    const int status = routes[k].prepare(a);
    const double seconds = wall_seconds() - start;
    *s->seconds_setup = before + seconds;
    s->state[k] = READY;
    note_route(s, k, status == KRYLSQ_OK ? PREPARED : DECLINED, seconds);
    if (status == KRYLSQ_OK)
        return KRYLSQ_OK;
    remember(error, status);
    s->reasons |= a->reasons;
    refuse(s, k);
    team *t = s->facts.A->domain.team;
    return team_failed(t) ? team_agree(t, KRYLSQ_OK) : DECLINED;
}

static int no_route(const strategy *s, const first_error *error)
{
    if (error->status != KRYLSQ_OK)
        return error->is_allocation ? OUT_OF_MEMORY() : FAIL(error->status, "%s", error->message);
    return s->is_nested ? DECLINE("no dense route accepts it")
                        : FAIL(KRYLSQ_ERROR_UNSUPPORTED, "method auto has no route for this matrix");
}

int strategy_prepare(strategy *s)
{
    first_error error;
    error.status = KRYLSQ_OK;
    for (int k = 0; routes[k].name; k++) {
        const int status = make_ready(s, k, &error);
        if (status != DECLINED)
            return status;
    }
    return no_route(s, &error);
}

static int run_route(strategy *s, int k, const task *t, answer *out)
{
    attempt *a = &s->attempts[k];
    arena_slot *mark = t->work->mark;
    const double start = wall_seconds();
    *out = a->known;
    out->certificate = (certificate){.backward = INFINITY};
    out->backward_error = INFINITY;
    out->error_estimate = out->corrected_error = NAN;
    for (int64_t j = 0; t->residuals && j < t->B.columns; j++)
        t->residuals[j] = NAN;
    const int status = (a->solve ? a->solve : solve_by_refinement)(a, t, out);
    arena_rewind(t->work, mark);
    note_route(s, k, status < 0 ? DECLINED : status, wall_seconds() - start);
    return status;
}

/* The best answer of a route that has declined. */
typedef struct fallback {
    answer answer;
    block X;
    double *errors;
} fallback;

static void keep_if_better(fallback *best, const task *t, const answer *out)
{
    const bool is_better = out->is_accepted != best->answer.is_accepted ? out->is_accepted
                           : out->is_accepted ? out->corrected_error < best->answer.corrected_error
                                              : out->backward_error < best->answer.backward_error;
    if ((best->X.at && !is_better) || !isfinite(weighted_norm(t->X, NULL)))
        return;
    arena_slot *mark = t->work->mark;
    best->errors = best->X.at ? best->errors : TAKE(t->work, double, t->X.columns);
    best->X = best->X.at ? best->X : take_block(t->work, t->X.rows, t->X.columns);
    if (!best->X.at) {
        arena_rewind(t->work, mark);
        return;
    }
    copy_block(t->X, false, best->X);
    for (int64_t j = 0; t->errors && j < t->X.columns;
         j++) /* nothing vouches for an x that was not accepted */
        best->errors[j] = out->is_accepted ? t->errors[j] : weighted_norm(some_columns(t->X, j, 1), NULL);
    best->answer = *out;
    best->answer.K = NULL;
    best->answer.factored = NULL; /* which may be released */
    best->answer.certificate.has_norms = false;
}

static void restore(const fallback *best, const task *t, answer *out)
{
    copy_block(best->X, false, t->X);
    *out = best->answer;
    for (int64_t j = 0; j < t->X.columns; j++) {
        if (t->errors)
            t->errors[j] = best->errors[j];
        if (t->residuals)
            t->residuals[j] = NAN;
    }
}

static int give_up(const task *t, answer *out)
{
    start_from_guess(t, t->X);
    *out = (answer){.method = "none",
                    .precond_name = "none",
                    .rank = -1,
                    .backward_error = NAN,
                    .condition = NAN,
                    .error_estimate = NAN};
    for (int64_t j = 0; t->errors && j < t->X.columns; j++)
        t->errors[j] = INFINITY;
    return FAIL(KRYLSQ_STAGNATED, "no route gave a finite answer");
}

int strategy_solve(strategy *s, const task *t, answer *out)
{
    first_error error;
    bool has_run = false;
    fallback best = {0};
    error.status = KRYLSQ_OK;
    for (int k = 0; routes[k].name; k++) {
        const bool needs_factor =
            t->wants_factor || best.answer.is_accepted; /* to do better than a factor did */
        int status = needs_factor && (routes[k].serves & ITERATES) ? DECLINED : make_ready(s, k, &error);
        if (status == DECLINED)
            continue;
        TRY(status);
        status = run_route(s, k, t, out);
        has_run = true;
        if (status == KRYLSQ_OK && best.answer.is_accepted && !t->wants_factor &&
            best.answer.corrected_error < out->corrected_error)
            restore(&best, t, out);
        if (status != DECLINED && (status != KRYLSQ_ERROR_MEMORY || team_failed(t->meter->team)))
            return status;
        remember(&error, status);
        if (status == DECLINED)
            keep_if_better(&best, t, out);
        /* A route that declined because of b stays, for the next b, unless the next factor needs its room. */
        const attempt *a = &s->attempts[k];
        s->reasons |= a->reasons;
        if (a->is_spent || (a->F && a->F->bytes > s->facts.memory_limit / 4)) {
            refuse(s, k);
            s->state[k] = routes[k + 1].name ? REFUSED : UNTRIED; /* the next b needs a last resort too */
        }
    }
    if (!best.X.at && has_run && error.status == KRYLSQ_OK && !s->is_nested && !t->wants_factor)
        return give_up(t, out);
    if (!best.X.at || (error.status != KRYLSQ_OK && error.is_allocation))
        return no_route(s, &error);
    restore(&best, t, out);
    if (out->is_accepted)
        return KRYLSQ_OK;
    if (s->is_nested)
        return DECLINE("no dense route certifies its answer");
    return FAIL(KRYLSQ_STAGNATED, "no route reached full accuracy%s; x is the best that one gave",
                error.status == KRYLSQ_ERROR_MEMORY ? " within memory-limit" : "");
}

void start_from_guess(const task *t, block X)
{
    for (int64_t j = 0; j < X.columns; j++)
        if (t->guess)
            copy_scalars(X.rows, t->guess, column_of(X, j));
        else
            zero_scalars(X.rows, column_of(X, j));
}

int solve_each_column(attempt *a, const task *t, column_fn solve, answer *out)
{
    double backward = 0, error = 0;
    start_from_guess(t, t->X);
    for (int64_t j = 0; j < t->B.columns; j++) {
        arena_slot *mark = t->work->mark;
        meter_turn_to(t->meter, j);
        TRY(solve(a, t, column_of(t->B, j), column_of(t->X, j), out));
        arena_rewind(t->work, mark);
        if (t->residuals)
            t->residuals[j] = out->certificate.residual;
        if (t->errors) { /* an x of 0 has no relative error to go by */
            const double length = norm(&a->facts->A->domain, column_of(t->X, j));
            t->errors[j] = length > 0 ? out->error_estimate * length
                                      : absolute_error(&out->certificate, a->inverse_norm, 0);
        }
        out->backward_error = backward = fmax(backward, out->backward_error);
        out->error_estimate = error = fmax(error, out->error_estimate);
    }
    out->certificate.has_norms &= t->B.columns == 1;
    return KRYLSQ_OK;
}
