#include "core/judge.h"

verdict judge(const evidence *e)
{
    if (!(e->outside <= 0))
        return BREAKS_BOUND;
    if (!(e->equality <= 1))
        return BREAKS_EQUALITY;
    if (!(e->misfit <= e->allowed) || !(e->loss <= 1))
        return MISFITS;
    return e->multiplier <= 1 ? ACCEPTED : WRONG_ACTIVE_SET;
}
