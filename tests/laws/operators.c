/* The laws for operators that an exact copy cannot stand for: those with inexact products, those that have no
 * room to be stored, and those that ranks share. */
#include "check.h"
#include "ranks.h"

/* The collection's cut-offs lie below the rounding of single precision, so this one has its own. */
static reference with_higher_cut(const reference *exact)
{
    reference ref = {exact->fit, conditioning_of(&exact->fit), exact->is_small, .epsilon = DBL_EPSILON};
    ref.fit.rcond = pow(10, -2 - below(3));
    const outcome first = run_fit(&ref.fit, (call){0});
    find_reference(&ref, &first);
    return ref;
}

/* Inequalities and a cut-off need a copy. The limits on the size only save time. */
static bool suits(const fit *f, call how)
{
    enum { MOST_ENTRIES = 20000, MOST_IF_DEAR = 40 };
    const bool is_constrained = has_active_set(f) || has_rows(f);
    if (how.products >= STORED_IN_SINGLE
            ? !fits_in_single(f->A)
            : how.products == AS_TRANSFORM && f->A.m * f->A.n > MOST_IF_DEAR * MOST_IF_DEAR)
        return false;
    for (int i = 0; i < f->w.m && how.products == AS_TRANSFORM; i++)
        if (f->w.a[i] == 0) /* whose entries may be of any size */
            return false;
    if (how.ranks > 0)
        return !is_constrained && f->rcond == 0 && !f->L.a && f->order == 0 && f->undamped == 0 &&
               f->A.n <= MOST_IF_DEAR && f->B.n <= 4;
    return !how.is_tight || (!f->G.a && f->rcond == 0 && f->A.m * f->A.n <= MOST_ENTRIES &&
                             (!is_constrained || f->A.n <= MOST_IF_DEAR));
}

static bool check_call(uint64_t seed, const reference *exact, call how, tally *t)
{
    reference ref = exact->fit.rcond > 0 && !how.is_tight && how.products >= STORED_IN_SINGLE
                        ? with_higher_cut(exact)
                        : *exact;
    ref.epsilon = how.products >= STORED_IN_SINGLE ? FLT_EPSILON : DBL_EPSILON;
    ref.is_tight = how.is_tight;
    const restatement r = restate_case(&ref);
    if (!suits(&r.fit, how))
        return true;
    how.storage = OPERATOR;
    how.entry = how.ranks > 0 ? SOLVER : (entry_point)below(LSTSQ);
    how.as_complex = !has_active_set(&r.fit) && chance(0.2);
    const outcome out = run_fit(&r.fit, how);
    return tally_outcome(seed, &ref, &r, how, &out, t);
}

bool check_as_operator(uint64_t seed, const reference *exact, tally *t)
{
    const arithmetic single = chance(0.5) ? IN_SINGLE : STORED_IN_SINGLE,
                     in_double = chance(0.7) ? IN_DOUBLE : AS_TRANSFORM;
    const int ranks = chance(0.8) ? 1 : 2 + below(MOST_RANKS - 1);
    const call calls[] = {{.products = single},
                          {.products = single, .is_tight = true},
                          {.products = AS_TRANSFORM},
                          {.products = in_double, .is_tight = true},
                          {.products = chance(0.7) ? in_double : single, .is_tight = true, .ranks = ranks}};
    for (int k = 0; k < LENGTH(calls); k++)
        if (!check_call(seed, exact, calls[k], t))
            return false;
    return true;
}
