#include "constrain/minimum.h"

#include "core/twofold.h"
#include "dense/dense.h"
#include "dense/vector.h"

/* A row that holds to this share of its terms is off only by the rounding of x. */
static const double EQUALITY_GOAL = 4 * EPS;
/* One that stays off by more than this is inconsistent with the others, and no new elimination will mend it.
 */
static const double LAST_HOPE = 1e-3;

typedef struct face_solve {
    face *f;
    fit_columns c;
    block start;       /* X as it was, with 0 for what is solved afresh */
    block rhs, low;    /* with the rows of T */
    block step;        /* with the free unknowns */
    double *errors;    /* of that */
    scalar *dx, *part; /* with the free unknowns, and with all */
    scalar *e, *spare; /* with the rows of E */
    unmet h;
    minimiser which;
    double *before; /* the errors of what is refined */
    bool is_slow;   /* heavy equalities are not heavy enough */
} face_solve;

bool weighted_residual(const fit_system *s, const scalar *b, const scalar *x, scalar *r, scalar *r_low)
{
    const int64_t m = rows_of(s->M);
    bool is_rounded = false;
    if (largest_part(as_column((scalar *)x, columns_of(s->M))) != 0) {
        accurate_residual(s->M, b, x, r, r_low);
    } else {
        copy_scalars(m, b, r);
        zero_scalars(m, r_low);
    }
    for (int64_t i = 0; i < m; i++) {
        if (s->roots) {
            const scalar unweighted = r[i];
            r[i] = 0;
            r_low[i] *= s->roots[i];
            twofold_add_multiple(s->roots[i], unweighted, &r[i], &r_low[i]);
        }
        is_rounded |= r_low[i] != 0;
    }
    return is_rounded;
}

/* The norms of x: as it is, and for columns of unit length. */
typedef struct two_norms {
    double plain, scaled;
} two_norms;

static two_norms norms_of(const face *f, const scalar *x, bool is_whole)
{
    two_norms sums = {0, 0};
    for (int64_t k = 0; k < f->free.count; k++) {
        const int64_t j = selected(f->free, k);
        sums.plain += squared(x[is_whole ? j : k]);
        sums.scaled += squared(x[is_whole ? j : k] * f->system->length[j]);
    }
    return (two_norms){sqrt(sums.plain), sqrt(sums.scaled)};
}

static void add_to_free(const face *f, const scalar *dx, scalar *x)
{
    for (int64_t k = 0; k < f->free.count; k++)
        x[selected(f->free, k)] += dx[k];
}

/* Eliminated rows can magnify even the rounding of doubled precision, so the terms of held unknowns, which
 * may be far larger than the others, are cancelled against d first. */
static void sharpen_unmet(face_solve *p, const scalar *d, const scalar *x)
{
    const face *f = p->f;
    const int64_t n = f->system->C.columns;
    if (!f->E.pivot || f->free.count == n)
        return;
    copy_scalars(n, x, p->part);
    for (int64_t k = 0; k < f->free.count; k++)
        p->part[selected(f->free, k)] = 0;
    find_equality_residual(f->system, d, p->part, p->h);
    for (int64_t j = 0; j < n; j++)
        p->part[j] -= x[j];
    add_twofold(f->system->of_C, false, p->part, NULL, p->h.high, p->h.low);
}

/* One correction for what is in p->h. Adds what it may get wrong to *error. */
static int correct_equalities(face_solve *p, scalar *x, scalar *u, double *error)
{
    face *f = p->f;
    recombine_unmet(&f->E, p->h, p->e, p->spare);
    TRY(face_meet(f, p->e, p->dx, error));
    add_to_free(f, p->dx, x);
    for (int64_t i = 0; i < equalities_of(f); i++)
        u[i] += p->e[i];
    return KRYLSQ_OK;
}

/* Leaves 1 in h.sizes for the free unknowns that are below the rounding of x, unless a row that holds needs
 * them beside its other terms: a column can be short in A and long in C. */
static void mark_negligible(face_solve *p, const scalar *d, const scalar *x, two_norms size)
{
    enum { ROUNDINGS = 4 };
    const fit_system *s = p->f->system;
    const csr *C = &s->C;
    double *is_negligible = p->h.sizes;
    for (int32_t j = 0; j < C->columns; j++)
        is_negligible[j] = is_selected(p->f->free, j) && magnitude(x[j]) <= ROUNDINGS * EPS * size.plain &&
                           magnitude(x[j]) * s->length[j] <= ROUNDINGS * EPS * size.scaled;
    for (int64_t i = 0; i < C->rows; i++) {
        double others = magnitude(d[i]);
        if (magnitude(p->h.high[i]) > equality_rounding(C) * p->h.terms[i])
            continue;
        for (int64_t k = C->start[i]; k < C->start[i + 1]; k++)
            others += is_negligible[C->index[k]] != 0 ? 0 : magnitude(C->value[k] * x[C->index[k]]);
        for (int64_t k = C->start[i]; k < C->start[i + 1] && others > 0; k++)
            if (magnitude(C->value[k] * x[C->index[k]]) > equality_rounding(C) * others)
                is_negligible[C->index[k]] = 0;
    }
}

/* An unknown that the equalities make 0 comes out as rounding, and a row of such terms never holds to a share
 * of them. So negligible entries become 0: at first all, and later those of the rows that are off. A tiny
 * value that is true comes back with the next correction. */
static void zero_negligible(face_solve *p, scalar *x, bool everywhere)
{
    const csr *C = &p->f->system->C;
    for (int64_t i = 0; i < C->rows; i++) {
        if (!everywhere && magnitude(p->h.high[i]) <= equality_rounding(C) * p->h.terms[i])
            continue;
        for (int64_t k = C->start[i]; k < C->start[i + 1]; k++)
            x[C->index[k]] = p->h.sizes[C->index[k]] != 0 ? 0 : x[C->index[k]];
    }
}

/* p->dx = the move of the pivots that meets p->h. A row that the face has dropped as dependent inherits the
 * rounding of the rows that it depends on, so with `small_first` those with the largest terms are dropped. */
static int move_pivots(face_solve *p, bool small_first)
{
    face *f = p->f;
    arena_slot *mark = f->work.mark;
    recombined reordered;
    TRY(small_first ? eliminate_in_order(&f->work, f->system, f->free, p->h.terms, &reordered)
                    : face_eliminate(f));
    const recombined *E = small_first ? &reordered : &f->eliminated;
    recombine_unmet(E, p->h, p->e, p->spare);
    substitute_back(E, p->e, p->dx);
    arena_rewind(&f->work, mark);
    return KRYLSQ_OK;
}

/* Rows whose terms are far smaller than x need corrections of their own, free of the others' rounding. Those
 * are too small to matter to the fit, so they may move the pivots alone. */
static int meet_small_rows(face_solve *p, const scalar *d, scalar *x, scalar *u, two_norms size,
                           double *error)
{
    enum { MOST_ROUNDS = 12 };
    const csr *C = &p->f->system->C;
    const double goal = p->f->Y.at ? EQUALITY_GOAL : equality_rounding(C); /* where a round costs a solve */
    for (int round = 0; round < MOST_ROUNDS; round++) {
        double worst = find_unmet(p->f->system, d, x, p->h);
        if (worst > equality_rounding(C)) {
            mark_negligible(p, d, x, size);
            zero_negligible(p, x, round == 0);
            worst = find_unmet(p->f->system, d, x, p->h);
        }
        if (worst <= goal)
            break;
        for (int64_t i = 0; i < C->rows; i++)
            if (magnitude(p->h.high[i]) <= goal * p->h.terms[i])
                p->h.high[i] = p->h.low[i] = 0;
        if (!p->f->Y.at) {
            TRY(correct_equalities(p, x, u, error));
            continue;
        }
        if (round >= MOST_ROUNDS / 2 && worst > LAST_HOPE)
            break;
        TRY(move_pivots(p, round >= MOST_ROUNDS / 2 && worst > equality_rounding(C)));
        add_to_free(p->f, p->dx, x);
        size = norms_of(p->f, x, true);
    }
    return KRYLSQ_OK;
}

/* Every row can hold while x is still off. So this bounds the correction for p->h, and if that is a few
 * roundings of x, adds it to *error. */
static bool is_near_enough(face_solve *p, two_norms size, double *error)
{
    enum { ROUNDINGS = 16 };
    const face *f = p->f;
    double squares = 0;
    if (f->E.pivot || equalities_of(f) == f->free.count)
        return false;
    recombine_unmet(&f->E, p->h, p->e, p->spare);
    for (int64_t i = 0; i < equalities_of(f); i++)
        squares += squared(p->e[i] * f->sensitivity[i]);
    const bool is_near = sqrt(squares) <= ROUNDINGS * EPS * size.plain;
    *error += is_near ? sqrt(squares) : 0;
    return is_near;
}

/* Corrects x until the caller's equalities hold. */
static int meet_equalities(face_solve *p, fit_columns c)
{
    enum { MOST_ROUNDS = 30 };
    /* A correction that is not this share of the one before has stalled; a heavier weight can mend that. */
    const double stalled = 0.25;
    face *f = p->f;
    const two_norms first = {weighted_norm(c.X, NULL), weighted_norm(c.X, f->system->length)};
    two_norms size = norms_of(f, c.X.at, true), step = {0, 0};
    double before = INFINITY;
    /* A wide T of full rank has met the target, and a correction through it would only magnify rounding. */
    const bool is_met = f->Y.at && f->last.rank == rows_of(f->T) && f->last.rank < f->free.count;
    for (int round = 0; round < MOST_ROUNDS && !is_met; round++) {
        const double worst = find_unmet(f->system, c.D.at, c.X.at, p->h);
        if (worst == 0)
            return KRYLSQ_OK;
        if (round > 0 && worst <= EQUALITY_GOAL && f->Y.at && is_near_enough(p, size, c.error))
            return KRYLSQ_OK;
        sharpen_unmet(p, c.D.at, c.X.at);
        TRY(correct_equalities(p, c.X.at, c.U.at, c.error));
        step = norms_of(f, p->dx, false);
        size = norms_of(f, c.X.at, true);
        size = (two_norms){fmax(size.plain, EPS * first.plain), fmax(size.scaled, EPS * first.scaled)};
        const double left = weighted_norm(as_column(p->e, equalities_of(f)), NULL);
        if ((step.plain <= EPS * size.plain && step.scaled <= EPS * size.scaled) ||
            !(left < stalled * before))
            break;
        before = left;
        step.plain = 0;
    }
    *c.error += step.plain;
    TRY(meet_small_rows(p, c.D.at, c.X.at, c.U.at, size, c.error));
    p->is_slow |=
        !f->Y.at && (step.plain > WORKING_SUFFICES * size.plain ||
                     find_unmet(f->system, c.D.at, c.X.at, p->h) > equality_rounding(&f->system->C));
    return KRYLSQ_OK;
}

/* What a relative error of 1 in the entries of dx does to x: it changes E x, and the correction of that. */
static double reach_of_error(const face_solve *p, const scalar *dx)
{
    const face *f = p->f;
    double squares = 0;
    if (f->Y.at)
        find_terms(f->of_E, dx, p->h.sizes, p->h.terms);
    for (int64_t i = 0; f->Y.at && i < equalities_of(f); i++)
        squares += square(p->h.terms[i] * f->sensitivity[i]);
    return weighted_norm(as_column((scalar *)dx, f->free.count), NULL) + sqrt(squares);
}

/* X += T⁺ rhs, and then what the equalities ask for. */
static int add_solution(face_solve *p, block rhs, bool is_first)
{
    face *f = p->f;
    const int status = is_first ? face_fit(f, rhs, p->step, 0, p->errors, &f->last)
                                : face_fit_residual(f, rhs, p->step, p->errors);
    for (int64_t k = 0; k < rhs.columns && status >= 0; k++) {
        const fit_columns c = one_column(p->c, k);
        add_to_free(f, column_of(p->step, k), c.X.at);
        const double length = weighted_norm(some_columns(p->step, k, 1), NULL);
        *c.error += p->errors[k] * (length > 0 ? reach_of_error(p, column_of(p->step, k)) / length : 1);
        if (equalities_of(f) > 0 && status == KRYLSQ_OK)
            TRY(meet_equalities(p, c));
    }
    return status;
}

/* The first target is e. If x then had to move far to meet the equalities, digits cancelled, and the next
 * pass has a target that is nearly right. */
static int solve_for_targets(face_solve *p)
{
    enum { MOST_PASSES = 3, CANCELLED = 16 };
    face *f = p->f;
    const int64_t r = equalities_of(f), m = rows_of(f->T) - r;
    bool again = true;
    if (p->which != REFINED)
        zero_block(p->c.U);
    for (int pass = 0; pass < MOST_PASSES && again; pass++) {
        copy_block(p->start, false, p->c.X);
        for (int64_t k = 0; k < p->c.X.columns; k++) {
            find_equality_residual(f->system, column_of(p->c.D, k), column_of(p->c.X, k), p->h);
            recombine_unmet(&f->E, p->h, entry(p->rhs, m, k), p->spare);
            p->c.error[k] = p->before[k];
        }
        add_block(1, some_rows(p->c.U, 0, r), some_rows(p->rhs, m, r));
        TRY(add_solution(p, p->rhs, p->which != REFINED));
        again = false;
        for (int64_t k = 0; k < p->c.X.columns && f->Y.at && r < f->free.count; k++) {
            gather_free(f, column_of(p->c.X, k), p->dx);
            again |=
                p->c.error[k] >
                fmax(WORKING_SUFFICES * norms_of(f, p->dx, false).plain,
                     CANCELLED *
                         fmax(EPS * reach_of_error(p, p->dx),
                              p->errors[k] * fmin(1, norms_of(f, p->dx, false).plain /
                                                         weighted_norm(some_columns(p->step, k, 1), NULL))));
        }
    }
    return KRYLSQ_OK;
}

/* A bound on the right-hand side c of column k, and on its residual: ‖r‖² = cᴴr + eᴴu, up to signs. */
static double size_of_rounded(const face_solve *p, int64_t k)
{
    const int64_t m = rows_of(p->f->system->M), r = equalities_of(p->f);
    const double of_equalities = weighted_norm(sub_block(p->rhs, m, k, r, 1), NULL) *
                                 weighted_norm(sub_block(p->c.U, 0, k, r, 1), NULL);
    return weighted_norm(sub_block(p->rhs, 0, k, m, 1), NULL) +
           (p->f->system->root_errors ? sqrt(of_equalities) : 0);
}

/* The right-hand side is rounded, and so are the roots of the weights, which turns the residual r by twice
 * their error. Where that could cost x its last digits, a solve for both puts it right. */
static int undo_rounding(face_solve *p)
{
    face *f = p->f;
    const fit_system *s = f->system;
    const int64_t m = rows_of(s->M);
    const double inverse_norm = inverse_norm_of(f);
    bool matters = false;
    for (int64_t k = 0; k < p->c.X.columns; k++)
        matters |= !(EPS * inverse_norm * size_of_rounded(p, k) <=
                     fmax(WORKING_SUFFICES * weighted_norm(some_columns(p->c.X, k, 1), NULL), p->c.error[k]));
    for (int64_t k = 0; k < p->c.X.columns; k++) {
        scalar *r = column_of(p->rhs, k);
        if (!matters)
            p->c.error[k] += EPS * inverse_norm * size_of_rounded(p, k);
        if (!matters || !s->root_errors)
            continue;
        weighted_residual(s, column_of(p->c.B, k), column_of(p->c.X, k), r, p->spare);
        for (int64_t i = 0; i < m; i++)
            *entry(p->low, i, k) += 2 * s->root_errors[i] * r[i];
    }
    return matters ? add_solution(p, p->low, false) : KRYLSQ_OK;
}

/* For several columns that are 0 outside the unit rows, products with a copy of those columns of M are the
 * cheaper. Else `s` and `start` stay as they are. */
static int keep_held_columns(face *f, fit_system *s, block *start)
{
    const int64_t n = start->rows, held = unit_rows_of(f);
    if (start->columns == 1 || held == 0 || f->chosen.count < n || !(s->M->can & CAN_ENTRIES) || s->M->exact)
        return KRYLSQ_OK;
    int32_t *index = TAKE(&f->work, int32_t, held);
    const block part = take_block(&f->work, held, start->columns);
    TRY(arena_status(&f->work));
    for (int32_t j = 0, k = 0; j < n; j++)
        if (!is_selected(f->free, j)) {
            copy_block(some_rows(*start, j, 1), false, some_rows(part, k, 1));
            index[k++] = j;
        }
    *start = part;
    return stack_rows(&f->work, s->M, (selection){index, held}, &(csr){0}, INFINITY, &s->M);
}

/* Sets p->start, and its residual in p->rhs and p->low. *is_rounded tells whether that has a low part. */
static int find_start(face_solve *p, bool *is_rounded)
{
    face *f = p->f;
    fit_system s = *f->system;
    block start = p->start;
    copy_block(p->c.X, false, start);
    for (int64_t c = 0; c < start.columns; c++) {
        for (int64_t k = 0; k < f->free.count && p->which == SHORTEST; k++)
            *entry(start, selected(f->free, k), c) = 0;
        for (int64_t k = 0; k < unit_rows_of(f); k++)
            *entry(start, f->units[k].column, c) = f->units[k].inverse * *entry(p->c.D, f->units[k].row, c);
    }
    if (p->which == SHORTEST)
        TRY(keep_held_columns(f, &s, &start));
    zero_block(some_rows(p->low, rows_of(s.M), equalities_of(f)));
    for (int64_t c = 0; c < start.columns; c++)
        *is_rounded |= weighted_residual(&s, column_of(p->c.B, c), column_of(start, c), column_of(p->rhs, c),
                                         column_of(p->low, c));
    return KRYLSQ_OK;
}

/* A matrix-free M has no doubled precision for its product with the start. Its stack has only the rounded E,
 * which turns the residual u of those rows (Wedin's bound). */
static double noise_of_operator(const face_solve *p, int64_t k)
{
    const face *f = p->f;
    const double of_start = weighted_norm(some_columns(p->start, k, 1), f->system->length);
    if (!f->E.rows.low || !factor_of(f))
        return EPS * of_start;
    return EPS * (of_start + weighted_norm(sub_block(p->c.U, 0, k, equalities_of(f), 1), NULL) /
                                 factor_of(f)->sigma_min);
}

/* Rows that elimination has cancelled magnify even the rounding of doubled precision in the caller's rows. */
static double noise_of_elimination(const face_solve *p, const scalar *x)
{
    const face *f = p->f;
    const csr *N = &f->E.combination.high;
    double squares = 0;
    if (!f->Y.at || !f->E.pivot)
        return 0;
    find_terms(f->system->of_C, x, p->h.sizes, p->h.terms);
    for (int64_t i = 0; i < N->rows; i++)
        for (int32_t k = N->start[i]; k < N->start[i + 1]; k++)
            squares += squared(f->sensitivity[i] * N->value[k] * p->h.terms[N->index[k]]);
    return square(EPS) * sqrt(squares);
}

static int minimize(face_solve *p)
{
    face *f = p->f;
    const fit_system *s = f->system;
    const int64_t count = p->c.X.columns, rows = rows_of(f->T);
    p->start = take_block(&f->work, p->c.X.rows, count);
    p->rhs = take_block(&f->work, rows, count);
    p->low = take_block(&f->work, rows, count);
    p->step = take_block(&f->work, f->free.count, count);
    p->errors = TAKE(&f->work, double, count);
    p->before = TAKE(&f->work, double, count);
    p->dx = TAKE(&f->work, scalar, f->free.count);
    p->part = TAKE(&f->work, scalar, p->c.X.rows);
    p->e = TAKE(&f->work, scalar, s->C.rows);
    p->spare = TAKE(&f->work, scalar, rows + s->C.rows);
    p->h = take_unmet(&f->work, s);
    TRY(arena_status(&f->work));
    bool is_rounded = s->root_errors != NULL;
    TRY(find_start(p, &is_rounded));
    for (int64_t c = 0; c < count; c++)
        p->before[c] = p->which == REFINED ? p->c.error[c] : 0;
    TRY(solve_for_targets(p));
    if (is_rounded && f->strategy)
        TRY(undo_rounding(p));
    for (int64_t c = 0; c < count; c++) {
        const bool is_decided = f->Y.at && equalities_of(f) == f->free.count; /* by the equalities alone */
        if (!(s->M->can & CAN_ENTRIES))
            p->c.error[c] += inverse_norm_of(f) * noise_of_operator(p, c);
        p->c.error[c] += noise_of_elimination(p, column_of(p->c.X, c));
        gather_free(f, column_of(p->c.X, c), p->dx);
        p->c.error[c] = (is_decided ? 0 : p->c.error[c]) +
                        EPS * (reach_of_error(p, p->dx) + weighted_norm(some_columns(p->c.X, c, 1), NULL));
    }
    return KRYLSQ_OK;
}

int find_feasible_point(face *f, const scalar *d, scalar *x)
{
    const fit_system *s = f->system;
    arena_slot *mark = f->work.mark;
    face_solve p = {f, .dx = TAKE(&f->work, scalar, f->free.count), .e = TAKE(&f->work, scalar, s->C.rows),
                    .spare = TAKE(&f->work, scalar, s->C.rows), .h = take_unmet(&f->work, s)};
    TRY(arena_status(&f->work));
    for (int64_t k = 0; k < f->free.count; k++)
        x[selected(f->free, k)] = 0;
    find_equality_residual(s, d, x, p.h);
    TRY(move_pivots(&p, false));
    add_to_free(f, p.dx, x);
    arena_rewind(&f->work, mark);
    return KRYLSQ_OK;
}

int minimize_on_face(face *f, fit_columns c, minimiser which)
{
    f->shown = c.X.at;
    for (;;) {
        face_solve p = {f, c, .which = which};
        arena_rewind(&f->work, NULL);
        int status = minimize(&p);
        arena_rewind(&f->work, NULL);
        if (status == KRYLSQ_OK && p.is_slow && (status = face_raise_weight(f)) == KRYLSQ_OK) {
            which = which == REFINED ? NEAREST_TO_X : which;
            continue;
        }
        f->shown = NULL;
        return status == DECLINED ? KRYLSQ_OK : status;
    }
}
