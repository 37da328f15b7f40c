/* The steps of one solve, over all of its stages: their count, their limit, and who watches them. */
#ifndef KRYLSQ_KRYLOV_METER_H
#define KRYLSQ_KRYLOV_METER_H

#include "backend/space.h"
#include "core/scalar.h"

/* Writes the current iterate to x. */
typedef void (*iterate_fn)(void *source, scalar *x);

typedef struct meter {
    team *team;
    int64_t steps, limit;
    void (*observer)(void *context, double estimate); /* it stops the solve through the team; may be NULL */
    void *context;
    iterate_fn iterate; /* set by the stage that is running */
    void *source;
    int64_t column; /* the right-hand side that it works on */
    int64_t turned; /* the steps before that one */
} meter;

static inline bool meter_allows_step(const meter *m)
{
    return m->steps < m->limit && m->team->agreed == KRYLSQ_OK;
}

/* The limit is for each right-hand side. */
static inline void meter_turn_to(meter *m, int64_t column)
{
    if (column != m->column) {
        m->limit += min64(m->steps - m->turned, INT64_MAX - m->limit);
        m->turned = m->steps;
    }
    m->column = column;
}

static inline void meter_step(meter *m, double estimate, iterate_fn iterate, void *source)
{
    m->steps++;
    m->iterate = iterate;
    m->source = source;
    if (m->observer)
        m->observer(m->context, estimate);
}

/* The status of a stage that the meter has ended. Collective. */
static inline int meter_status(meter *m)
{
    TRY(team_agree(m->team, KRYLSQ_OK));
    const int status = m->team->agreed == KRYLSQ_STOPPED ? KRYLSQ_STOPPED : KRYLSQ_ITERATION_LIMIT;
    return FAIL(status, "did not reach full accuracy: %s after %" PRId64 " steps", krylsq_status_name(status),
                m->steps);
}

#endif
