#include "factor/probe.h"

#include "dense/basis.h"
#include "dense/dense.h"
#include "dense/vector.h"
#include "factor/null_space.h"

typedef struct descent {
    const probe *probe;
    scalar *v, *s, *z, *p; /* v holds D times the scaled vector */
    scalar *image, *q;
    basis N; /* null vectors of T D that are known, and kept out of v */
    int64_t known;
    scalar *coefficients;
    probe_result result;
    double left_out; /* the longest image of a vector that was kept */
    double blindness;
} descent;

void precondition_by_factor(void *context, const scalar *v, scalar *z)
{
    factor *F = context;
    copy(&F->T->domain, v, z);
    solve_gram(F, as_column(z, columns_of(F->T)));
}

int search_null_vectors(const null_search *s, int64_t known, scalar *v, rank_verdict *verdict)
{
    do {
        randomize(s->space, s->seed + (uint64_t)known++, v);
        *verdict = RANK_FULL;
        if (s->deflate(s->context, v) > VANISHED)
            TRY(s->descend(s->context, v, verdict));
    } while (*verdict == RANK_DEFICIENT && s->deflate(s->context, v) > 0 && s->keep(s->context, v));
    return KRYLSQ_OK;
}

static int take_descent(arena *scratch, const probe *p, descent *d)
{
    const block n = take_block(scratch, columns_of(p->T), 5), m = take_block(scratch, rows_of(p->T), 2);
    TRY(team_check(p->T->domain.team, arena_status(scratch)));
    *d = (descent){.probe = p,
                   .v = column_of(n, 0),
                   .s = column_of(n, 1),
                   .z = column_of(n, 2),
                   .p = column_of(n, 3),
                   .coefficients = column_of(n, 4),
                   .image = column_of(m, 0),
                   .q = column_of(m, 1),
                   .result = {.sigma_min = INFINITY, .sigma_min_scaled = INFINITY}};
    return KRYLSQ_OK;
}

static block domain_block(const descent *d, scalar *v)
{
    return as_column(v, columns_of(d->probe->T));
}

/* z = K s. K would blow rounding up along the known null vectors. */
static void precondition(const descent *d)
{
    if (d->probe->precondition)
        d->probe->precondition(d->probe->context, d->s, d->z);
    else
        copy(&d->probe->T->domain, d->s, d->z);
    if (d->known == 0)
        return;
    divide_by_scale(domain_block(d, d->z), d->probe->scale);
    basis_orthogonalize(&d->N, d->known, d->z, d->coefficients);
    scale_block(domain_block(d, d->z), d->probe->scale, NULL);
}

/* A start can miss a null vector by chance, all but for a remainder under VANISHED. So a remainder that is
 * nearly null, and more than rounding, has yet to shrink from the length at which it was `first` seen. */
static bool may_be_null_remainder(double length, double image, double first)
{
    /* Below this, a Gram matrix cannot tell a singular value from 0 with a margin. */
    const double nearly_null = 1e-6;
    return length <= VANISHED && length > fmax(square(VANISHED), first / 2) && image <= nearly_null * length;
}

/* A factor's large steps, or inexact products, leave rounding in the image that v has not. Returns whether
 * that was so much that the directions are no longer conjugate, and must start afresh. */
static bool renew_image(const descent *d)
{
    const double most_drift = 0.1;
    linop *T = d->probe->T;
    copy(&T->range, d->image, d->q);
    apply(T, d->v, d->image);
    axpy(&T->range, -1, d->image, d->q);
    return norm(&T->range, d->q) > most_drift * norm(&T->range, d->image);
}

static rank_verdict descend_to_null(descent *d)
{
    linop *T = d->probe->T;
    probe_result *result = &d->result;
    const probe_watcher watcher = d->probe->watcher;
    double first = 0, gamma = 0, remainder = 0, sigma_min = INFINITY, sigma_min_scaled = INFINITY;
    apply(T, d->v, d->image);
    for (int64_t step = 0;; step++) {
        const double length =
                         summed_norm(&T->domain, equilibrated_norm(domain_block(d, d->v), d->probe->scale)),
                     left = norm(&T->range, d->image);
        if (length > VANISHED || left > d->probe->cut * length) { /* else both may be only rounding */
            sigma_min = fmin(sigma_min, left / norm(&T->domain, d->v));
            sigma_min_scaled = fmin(sigma_min_scaled, left / length);
        }
        const bool may_be_null = may_be_null_remainder(length, left, remainder);
        if (may_be_null && remainder == 0) { /* the recurrence has the rounding of the start */
            apply(T, d->v, d->image);
            remainder = length;
            gamma = 0;
            step--;
            continue;
        }
        const rank_verdict verdict = may_be_null ? verdict_of_image(length, left, d->probe->cut)
                                                 : verdict_of_descent(length, left, d->probe->cut);
        if (verdict == RANK_FULL) {
            *result = (probe_result){
                .verdict = RANK_FULL, .sigma_min = sigma_min, .sigma_min_scaled = sigma_min_scaled};
            return RANK_FULL;
        }
        if (verdict == RANK_DEFICIENT) {
            result->left_out = left / length;
            result->left_out_by_rows =
                summed_norm(&T->range, weighted_norm(as_column(d->image, rows_of(T)), d->probe->row_scale)) /
                length;
            return RANK_DEFICIENT;
        }
        first = step == 0 ? left : first;
        if (step == d->probe->steps || !isfinite(length) || team_failed(T->domain.team) ||
            (watcher.goes_on && !watcher.goes_on(watcher.context, step, left / first)))
            return RANK_UNDECIDED;
        apply_adjoint(T, d->image, d->s);
        const double slope = norm(&T->domain, d->s);
        if (slope == 0) /* all that is left of the image is the rounding of its recurrence */
            return RANK_UNDECIDED;
        /* T v has no part in the null space, so it bounds the least singular value outside that. */
        result->sigma_min = fmin(result->sigma_min, slope / left);
        result->sigma_min_scaled =
            fmin(result->sigma_min_scaled,
                 summed_norm(&T->domain, weighted_norm(domain_block(d, d->s), d->probe->scale)) / left);
        precondition(d);
        const double before = gamma;
        gamma = real_dot(&T->domain, d->s, d->z);
        d->blindness = fmax(d->blindness, left / sqrt(gamma));
        xpby(&T->domain, d->z, before == 0 ? 0 : gamma / before, d->p);
        apply(T, d->p, d->q);
        const double alpha = real_dot(&T->range, d->q, d->image) / real_dot(&T->range, d->q, d->q);
        axpy(&T->domain, -alpha, d->p, d->v);
        axpy(&T->range, -alpha, d->q, d->image);
        if ((d->probe->precondition || T->precision > 0) && step % 4 == 3 && renew_image(d))
            gamma = 0;
    }
}

int run_probe(const probe *p, probe_result *result)
{
    arena scratch = {0};
    descent d;
    const space *s = &p->T->domain;
    const int status = take_descent(&scratch, p, &d);
    if (status != KRYLSQ_OK)
        return arena_finish(&scratch, status);
    randomize(s, p->seed, p->within_range ? d.s : d.v);
    if (p->within_range) { /* which also brings forward the directions that K may have got wrong */
        divide_by_scale(domain_block(&d, d.s), p->scale);
        precondition(&d);
        scale_into(s, sqrt((double)s->length) / equilibrated_norm(domain_block(&d, d.z), p->scale), d.z, d.v);
    } else {
        scale_block(domain_block(&d, d.v), p->scale, NULL);
    }
    const rank_verdict verdict = descend_to_null(&d);
    *result = d.result;
    result->verdict = verdict;
    return arena_finish(&scratch, KRYLSQ_OK);
}

static int bound_by_singletons(arena *scratch, const probe *p, probe_result *result)
{
    const int64_t n = columns_of(p->T);
    const csr *T = NULL;
    double *alone = ZEROS(scratch, double, n), *whole = TAKE(scratch, double, n);
    int64_t covered = 0;
    TRY(arena_status(scratch));
    TRY(compressed_rows(p->T, &T));
    for (int64_t i = 0; i < T->rows; i++)
        if (T->start[i + 1] - T->start[i] == 1) {
            covered += alone[T->index[T->start[i]]] == 0;
            alone[T->index[T->start[i]]] += squared(T->value[T->start[i]]);
        }
    if (covered < n)
        return DECLINED;
    column_squares(p->T, whole);
    *result = (probe_result){.verdict = RANK_FULL, .sigma_min = INFINITY, .sigma_min_scaled = INFINITY};
    for (int64_t j = 0; j < n; j++) {
        /* The geometric mean of the two bounds is then within the margin of each. */
        const double mean = sqrt(sqrt(alone[j]) * sqrt(whole[j])), scale = scale_at(p->scale, j);
        if (!(mean <= PROBE_MARGIN * sqrt(alone[j]) && scale * sqrt(alone[j]) > p->cut))
            return DECLINED;
        result->sigma_min = fmin(result->sigma_min, mean);
        result->sigma_min_scaled = fmin(result->sigma_min_scaled, scale * mean);
    }
    return KRYLSQ_OK;
}

int probe_by_singletons(const probe *p, probe_result *result)
{
    arena scratch = {0};
    return p->T->is_sparse ? arena_finish(&scratch, bound_by_singletons(&scratch, p, result)) : DECLINED;
}

/* Steps of v -= K TᴴT v sharpen a null vector. They are never longer than that, so unlike those of CGLS
 * they spare one that is only nearly null. Returns ‖T v‖. */
static double polish(const descent *d)
{
    linop *T = d->probe->T;
    for (double before = INFINITY;;) {
        apply_twice(T, 1, d->v, 0, d->image, d->s);
        const double left = norm(&T->range, d->image);
        if (!(left < 0.7 * before) || left <= EPS)
            return left;
        before = left;
        precondition(d);
        apply(T, d->z, d->q);
        axpy(&T->domain,
             -fmin(1, fmax(0, real_dot(&T->range, d->q, d->image) / real_dot(&T->range, d->q, d->q))), d->z,
             d->v);
    }
}

/* The search's vector is d->v, for T D. The vectors that it has found have no part in those that were known
 * before, so in this order the second projection keeps the first. */
static double deflate(void *context, scalar *v)
{
    descent *d = context;
    if (d->probe->remove_known) {
        scale_block(domain_block(d, v), d->probe->scale, NULL);
        d->probe->remove_known(d->probe->context, v);
        divide_by_scale(domain_block(d, v), d->probe->scale);
    }
    return basis_orthogonalize(&d->N, d->known, v, d->coefficients);
}

/* By CGLS, twice: the second time from a start of the right size and direction. */
static int descend_by_cgls(void *context, scalar *v, rank_verdict *verdict)
{
    descent *d = context;
    scale_block(domain_block(d, v), d->probe->scale, NULL);
    if ((*verdict = descend_to_null(d)) != RANK_DEFICIENT)
        return KRYLSQ_OK;
    divide_by_scale(domain_block(d, v), d->probe->scale);
    const double length = deflate(d, v);
    scale(&d->probe->T->domain, length > square(VANISHED) ? 1 / length : 0, v);
    scale_block(domain_block(d, v), d->probe->scale, NULL);
    if ((*verdict = descend_to_null(d)) == RANK_DEFICIENT)
        d->left_out = fmax(d->left_out, polish(d));
    divide_by_scale(domain_block(d, v), d->probe->scale);
    return KRYLSQ_OK;
}

static bool keep(void *context, scalar *v)
{
    descent *d = context;
    const space *s = &d->probe->T->domain;
    if (!basis_reserve(&d->N, d->known + 1))
        return false;
    scale_into(s, 1 / norm(s, v), v, basis_vector(&d->N, d->known++));
    return true;
}

static int collect_basis(arena *pool, arena *scratch, const probe *p, int64_t most, block *V,
                         probe_result *result)
{
    descent d;
    rank_verdict verdict = RANK_UNDECIDED;
    TRY(take_descent(scratch, p, &d));
    d.N = empty_basis(scratch, &p->T->domain, min64(most, columns_of(p->T)));
    TRY(search_null_vectors(&(null_search){&p->T->domain, p->seed, &d, deflate, descend_by_cgls, keep}, 0,
                            d.v, &verdict));
    *result = d.result;
    result->left_out = d.left_out;
    result->blindness = d.blindness;
    TRY(arena_status(scratch));
    if (verdict != RANK_FULL)
        return DECLINE("the null space is too large, or has no gap beside it");
    *V = take_block(pool, columns_of(p->T), d.known);
    TRY(arena_status(pool));
    for (int64_t j = 0; j < d.known; j++)
        copy_scalars(V->rows, basis_vector(&d.N, j), column_of(*V, j));
    return KRYLSQ_OK;
}

int find_null_basis(arena *pool, const probe *p, int64_t most, block *V, probe_result *result)
{
    arena scratch = {0};
    *result = (probe_result){0};
    return arena_finish(&scratch, collect_basis(pool, &scratch, p, most, V, result));
}
