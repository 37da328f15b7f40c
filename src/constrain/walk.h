/* The state of the walk in finish.c, and the parts of it that step.c and doubt.c do. */
#ifndef KRYLSQ_CONSTRAIN_WALK_H
#define KRYLSQ_CONSTRAIN_WALK_H

#include "constrain/request.h"
#include "constrain/working.h"
#include "dense/dense.h"

typedef enum standing {
    FREE,
    HELD,     /* by a multiplier of the right sign, or by l = u */
    DOUBTFUL, /* its multiplier is 0 to its rounding */
    WRONG,
    TRIED /* its own trial has sent it back to its bound */
} standing;

typedef struct walk {
    working_set *ws;
    face *f;             /* its face */
    const fit_system *s; /* and its whole system */
    box bounds;
    int64_t n;     /* with the slacks */
    double *x;     /* within the bounds */
    fit_columns y; /* the minimum on the face */
    gradients at_y;
    double *plain_noise; /* of those, before they were sharpened */
    bool *is_free;
    bool *is_pinned;         /* free, but the equalities leave it no move until another is released */
    int64_t equalities;      /* their rank at the last minimum; -1 if unknown, or x has not met them */
    unsigned char *standing; /* at the last minimum that was within the bounds */
    int64_t on_trial;        /* the one unknown that has just been released; else -1 */
    bool has_moved;          /* since that minimum */
    int64_t idle;            /* minima within the bounds since one lowered the residual */
    double wandered;         /* how far from x a minimum may have been since then */
    bool is_cycling, has_retreated;
    minimiser which;
    bool is_hurried; /* to any minimiser, since the way to the shortest has used up the trials' work */
    bool is_large;   /* so that each face is dear */
    bool refines;    /* each minimum, since the gradient has not confirmed one */
    double trial_work, most_work;
    double lost_work;     /* on faces with no sure digit, before any x was accepted */
    double most_residual; /* for an x that is not trusted */
    fit_outcome examined;
    double examined_error, residual;
    double least_residual; /* without the rounding of x, where the gradient was sharpened */
    double slack;          /* at that minimum; see slack_at_bounds */
    double unsure;         /* how far from x a trial has ended whose error was too large for its verdict */
    double most_inverse;   /* the largest norm of an inverse, of its face and of those tried from there */
    /* The last x that the judge has accepted: */
    double *accepted, error, accepted_residual;
    int64_t accepted_rank; /* with its free slacks */
    fit_outcome outcome;
    bool has_accepted;
    /* The minimum with all doubtful unknowns free, and 1 / the least singular value of its face: */
    double *widest, inverse_norm;
    bool has_widest;
    bool is_challenged; /* it fits far better than the accepted x */
    int64_t widest_count, widest_nullity;
    /* The free unknowns of the last of these two, but for those whose rounding beyond a bound was cut off: */
    bool *is_uncut, doubts_cut;
    double *last_x, *last_gradient; /* at the minimum before, with its noise below it */
    double *before, *spare, *image;
    double *shift;             /* of the gradient towards the hint, above its noise */
    bool takes_hint, has_hint; /* the second, at the last minimum */
    /* A leap has held every unknown that y has beyond a bound: */
    bool may_leap, has_leapt;
    double *x_before_leap;
} walk;

/* Slacks do not count. */
static inline double length_of(const walk *w, const double *v, const double *weight)
{
    return weighted_norm(as_column((double *)v, columns_of(w->s->M)), weight);
}

/* Leaves a - b in w->spare. */
static inline double distance(const walk *w, const double *a, const double *b)
{
    for (int64_t j = 0; j < w->n; j++)
        w->spare[j] = a[j] - b[j];
    return length_of(w, w->spare, NULL);
}

void move_to(walk *w, double share) INTERNAL(move_to);
/* Rounding beyond a bound is cut off. If that breaks an equality, so is the rounding within one or around 0;
 * and if that does too, the rounding counts as a move. */
int64_t step_towards_minimum(walk *w, int64_t on_trial, unmet h) INTERNAL(step_towards_minimum);

/* Returns whether it has moved x past several bounds at once, which then hold. */
bool leap_towards_minimum(walk *w) INTERNAL(leap_towards_minimum);

/* Rounding beyond a bound can stand in for a large move of a short column: by no more than its effect on the
 * fit over the least singular value, and among ties by any amount. */
void note_cut(walk *w) INTERNAL(note_cut);
/* Holding those unknowns shows how far the others would have moved. */
int measure_cut(walk *w) INTERNAL(measure_cut);
/* x* lies between any feasible x and the widest minimum: in norm where both fit alike, and else in the fit.
 */
double doubt_of(const walk *w) INTERNAL(doubt_of);
/* Notes the first minimum after an accepted x. Returns whether it is that x again. */
bool note_widest(walk *w) INTERNAL(note_widest);
/* Columns that tie may do so only to their rounding. Where the accepted x has short columns at far bounds,
 * a move of that length along such a tie could take away the residual that holds them there. */
void note_ties(walk *w) INTERNAL(note_ties);
/* That an unknown meets its bound is in doubt if it does so within the error of y. So is a trial that
 * contradicts its multiplier, or that the cut-off has decided. */
void note_blocked(walk *w, int64_t blocked, bool is_on_trial) INTERNAL(note_blocked);

#endif
