/* Solves with a square system, and the search for its null vectors. Taking S y = S v towards its solution
 * leaves z = v - y in the null space; so z vanishes if there is none, and ‖S z‖ / ‖z‖ on the way bounds the
 * least singular value. */
#include "auto/square.h"

#include "dense/dense.h"
#include "factor/probe.h"

int iterate_on(square_system *s, arena *work, const scalar *c, scalar *y, double tol, int64_t limit,
               watch_fn watch, void *context)
{
    enum { RESTART = 100 };
    arena_slot *mark = work->mark;
    run inner = {.A = s->S,
                 .b = c,
                 .x = y,
                 .right = s->K,
                 .work = work,
                 .tol = tol,
                 .memory_limit = s->facts->memory_limit,
                 .limit = limit,
                 .restart = RESTART,
                 .observer = watch,
                 .observer_context = context};
    const int status = run_solve(&inner, s->cycle);
    if (status >= 0)
        arena_rewind(work, mark);
    return status;
}

void remove_along(const space *s, block N, int64_t count, scalar *v)
{
    for (int pass = 0; pass < 1 + (count > 1); pass++)
        for (int64_t j = 0; j < count; j++)
            axpy(s, -dot(s, column_of(N, j), v), column_of(N, j), v);
}

void remove_null_of_A(const square_system *s, scalar *v)
{
    remove_along(&s->S->domain, s->null_of_A, s->nullity, v);
    if (s->floating)
        remove_floating(s->floating, v, v);
}

void null_part_in_A(const square_system *s, const scalar *v, scalar *part)
{
    const space *space = &s->S->domain;
    if (s->floating)
        floating_part(s->floating, v, part);
    else
        zero(space, part);
    for (int64_t j = 0; j < s->nullity; j++)
        axpy(space, dot(space, column_of(s->null_of_A, j), v), column_of(s->null_of_A, j), part);
}

void keep_range_part(const square_system *s, scalar *v)
{
    /* Each pass leaves the rounding of what it took. If the last takes nearly all, v was null to eps². */
    enum { PASSES = 3, CANCELLED = 16 };
    const space *space = &s->S->domain;
    if (!has_null_vectors(s))
        return;
    double length = norm(space, v);
    for (int pass = 0; pass < PASSES; pass++) {
        const double before = length;
        remove_null_of_A(s, v);
        length = norm(space, v);
        if (!(CANCELLED * length < before))
            return;
    }
    zero(space, v);
}

void add_null_vector(square_system *s, const scalar *z)
{
    const space *space = &s->S->domain;
    for (int which = 0; which < 1 + (s->null_of_A.at != s->null.at); which++) {
        const block N = which == 0 ? s->null : s->null_of_A, next = some_columns(N, s->nullity, 1);
        copy(space, z, next.at);
        scale_block(next, which == 0 ? NULL : s->scaling.column, NULL);
        remove_along(space, N, s->nullity, next.at);
        normalize(space, next.at);
    }
    s->nullity++;
}

int try_constant(square_system *s, arena *work)
{
    const space *space = &s->S->domain;
    arena_slot *mark = work->mark;
    scalar *z = take_vector(work, space), *image = take_vector(work, space);
    TRY(team_agree(space->team, arena_status(work)));
    for (int64_t i = 0; i < space->length; i++)
        z[i] = 1 / scale_at(s->scaling.column, i);
    apply(s->S, z, image);
    if (norm(space, image) <= 8 * epsilon_of(s->S) * s->norm * norm(space, z))
        add_null_vector(s, z);
    arena_release(work, mark);
    return KRYLSQ_OK;
}

typedef struct search {
    square_system *system;
    arena *work;
    int64_t limit; /* on the steps of one solve */
    scalar *z, *image, *y, *trial;
    double image_norm;
    double sigma_min; /* the least ‖S v‖ / ‖v‖ on the way to this vector */
    double estimate;  /* at the last look */
    extremes falls;   /* of that, from one look to the next */
    bool has_vanished;
} search;

static bool watch_search(void *context, run *run, double estimate)
{
    enum { STEPS_A_LOOK = 4 };
    search *self = context;
    square_system *s = self->system;
    if (run->steps == 0)
        return true;
    if (run->steps % STEPS_A_LOOK == 0) {
        const double fall = estimate / (run->steps == STEPS_A_LOOK ? 1 : self->estimate);
        self->falls = (extremes){.min = fmin(self->falls.min, fall), .max = fmax(self->falls.max, fall)};
        self->estimate = estimate;
    }
    if (estimate < 1e-2 && run->steps % STEPS_A_LOOK == 0) {
        const space *space = &s->S->domain;
        run_iterate(run, self->trial);
        axpy(space, -1, self->z, self->trial);
        remove_along(space, s->null, s->nullity, self->trial);
        const double length = norm(space, self->trial);
        /* The recurrence can reach 0, where the residual itself keeps its rounding. */
        self->sigma_min = fmin(self->sigma_min, fmax(estimate, epsilon_of(s->S)) * self->image_norm / length);
        self->has_vanished = length <= VANISHED;
    }
    return !self->has_vanished && pace_step(&s->pace, estimate);
}

static double deflate(void *context, scalar *z)
{
    const square_system *s = ((search *)context)->system;
    remove_along(&s->S->domain, s->null, s->nullity, z);
    return norm(&s->S->domain, z);
}

/* Only the null vectors of a Hermitian matrix are also those of its adjoint. */
static bool keep(void *context, scalar *z)
{
    square_system *s = ((search *)context)->system;
    if (!s->is_hermitian || s->nullity == s->null.columns)
        return false;
    add_null_vector(s, z);
    return true;
}

static int descend_by_solves(void *context, scalar *z, rank_verdict *verdict)
{
    enum { MOST_STAGES = 5 };
    search *self = context;
    square_system *s = self->system;
    const space *space = &s->S->domain;
    const double cut = fmax(s->facts->cut, 16 * epsilon_of(s->S)) * s->norm;
    double before = INFINITY;
    self->sigma_min = INFINITY;
    for (int stage = 0; stage < MOST_STAGES; stage++) {
        const double length = deflate(self, z);
        apply(s->S, z, self->image);
        remove_along(space, s->null, s->nullity, self->image);
        const double left = self->image_norm = norm(space, self->image);
        self->sigma_min = left > 0 ? fmin(self->sigma_min, left / length) : self->sigma_min;
        *verdict = verdict_of_descent(length, left, cut);
        if (*verdict == RANK_FULL || left <= 8 * epsilon_of(s->S) * s->norm * length ||
            !(left < 0.1 * before))
            return KRYLSQ_OK;
        before = left;
        pace_begin(&s->pace, 9);
        const int status = iterate_on(s, self->work, self->image, self->y,
                                      fmax(1e-11, 2 * epsilon_of(s->S) * s->norm * length / left),
                                      self->limit, watch_search, self);
        if (status < 0 || self->has_vanished || s->pace.is_too_slow) {
            *verdict = self->has_vanished ? RANK_FULL : RANK_UNDECIDED;
            return status < 0 ? status : KRYLSQ_OK;
        }
        axpy(space, -1, self->y, z);
    }
    return KRYLSQ_OK;
}

/* One step of inverse iteration from self->trial. For a random v, ‖S⁻¹ v‖ is about the Frobenius norm of the
 * inverse, which is at most √n times its norm. */
static int invert_trial(search *self, bool is_loose, int64_t limit, double *sigma_min)
{
    square_system *s = self->system;
    const space *space = &s->S->domain;
    if (!is_loose)
        randomize(space, s->facts->seed + 1 + MOST_NULL_VECTORS, self->trial);
    remove_along(space, s->null, s->nullity, self->trial);
    const int status = iterate_on(s, self->work, self->trial, self->y, is_loose ? 0.2 : 1e-6,
                                  min64(self->limit, limit), NULL, NULL);
    remove_along(space, s->null, s->nullity, self->y);
    apply(s->S, self->y, self->image);
    const double length = norm(space, self->y), image = norm(space, self->image), ratio = image / length;
    /* Only an inverse that grows far beyond 1 / ‖S‖ has its norm in a few directions. */
    *sigma_min = ratio / fmax(1, is_loose ? 1 : fmin(sqrt(image), s->norm / ratio));
    return status < 0 ? status : KRYLSQ_OK;
}

/* After many steps the search's error is rich in the lowest directions, and one loose step of inverse
 * iteration singles them out. After few, an exact solve is as cheap. One is also needed where those
 * directions have vanished all at once, which shows in a loose step that sees far less than the search did.
 */
static int sharpen_sigma_min(search *self)
{
    enum { FEW_STEPS = 8 };
    const double far_less = 4;
    square_system *s = self->system;
    const int64_t steps = s->pace.steps;
    const bool is_loose = self->has_vanished && steps > FEW_STEPS;
    double found = INFINITY;
    s->sigma_min = fmin(s->sigma_min, self->sigma_min);
    if (s->sigma_min_of_A > 0) /* what a cycle misses is slow, and has shown in the search */
        return KRYLSQ_OK;
    /* A small condition gives a steady rate. Few distinct eigenvalues can vanish unseen between two looks. */
    const bool looks_mild = is_loose && s->norm < 10 * s->sigma_min;
    if (looks_mild && self->falls.min >= square(self->falls.max))
        return KRYLSQ_OK;
    if (!looks_mild)
        TRY(invert_trial(self, is_loose, is_loose ? 4 + steps / 3 : FEW_STEPS, &found));
    if (is_loose && found > far_less * s->sigma_min)
        TRY(invert_trial(self, false, 2 * steps, &found));
    s->sigma_min = fmin(s->sigma_min, found);
    return KRYLSQ_OK;
}

int probe_square(square_system *s, arena *work, int64_t limit)
{
    const space *space = &s->S->domain;
    const block vectors = take_block(work, space->length, 4);
    TRY(team_agree(space->team, arena_status(work)));
    search self = {s,
                   work,
                   limit,
                   column_of(vectors, 0),
                   column_of(vectors, 1),
                   column_of(vectors, 2),
                   column_of(vectors, 3),
                   .sigma_min = INFINITY,
                   .falls = {.min = INFINITY}};
    rank_verdict verdict = RANK_UNDECIDED;
    TRY(search_null_vectors(&(null_search){space, s->facts->seed, &self, deflate, descend_by_solves, keep},
                            s->nullity, self.z, &verdict));
    s->is_probed = verdict == RANK_FULL;
    s->is_singular = verdict == RANK_DEFICIENT;
    if (s->is_probed)
        return sharpen_sigma_min(&self);
    if (s->pace.is_too_slow && !s->is_singular)
        return decline_for_pace(&s->pace);
    return DECLINE(s->is_singular ? "the matrix is singular" : "its rank stays undecided");
}
