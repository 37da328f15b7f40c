#include "backend/space.h"

#include <stdio.h>

enum { LOWEST_STATUS = KRYLSQ_ERROR_NUMERICAL, STATUS_SLOTS = KRYLSQ_STOPPED - LOWEST_STATUS + 1 };

void team_note(team *t, int status)
{
    if (status == KRYLSQ_OK || t->local < 0 || team_failed(t))
        return;
    t->local = status;
    snprintf(t->message, sizeof t->message, "%s", krylsq_last_error());
    if (!t->sum)
        t->agreed = status;
}

static bool call_sum(team *t, double *values, int64_t count)
{
    const int code = t->sum(t->context, values, count);
    if (code != 0) {
        snprintf(t->message, sizeof t->message, "the sum callback failed with code %d", code);
        t->local = t->agreed = KRYLSQ_ERROR_CALLBACK;
    }
    return code == 0;
}

/* Each process votes for its status, and the lowest one wins. */
static void vote(team *t)
{
    double votes[STATUS_SLOTS] = {0};
    if (t->local != KRYLSQ_OK)
        votes[t->local - LOWEST_STATUS] = 1;
    if (!call_sum(t, votes, STATUS_SLOTS))
        return;
    for (int slot = STATUS_SLOTS - 1; slot >= 0; slot--)
        if (votes[slot] > 0)
            t->agreed = slot + LOWEST_STATUS;
    if (t->agreed != t->local)
        snprintf(t->message, sizeof t->message, "another process reported: %s",
                 krylsq_status_name(t->agreed));
    t->local = t->agreed;
}

/* A process with news sends NaN in place of its first value. All see that, vote, and sum the value again;
 * so news costs nothing until there is some. */
void team_sum(team *t, double *values, int64_t count)
{
    if (!t->sum || count == 0 || team_failed(t))
        return;
    const double first = values[0];
    if (t->local != t->agreed)
        values[0] = NAN;
    if (!call_sum(t, values, count) || !isnan(values[0]))
        return;
    vote(t);
    values[0] = first;
    if (!team_failed(t))
        call_sum(t, values, 1);
}

int team_agree(team *t, int status)
{
    double nothing = 0;
    team_note(t, status);
    team_sum(t, &nothing, 1);
    return team_failed(t) ? FAIL(t->agreed, "%s", t->message) : KRYLSQ_OK;
}

bool team_any(team *t, bool condition)
{
    double votes = condition;
    team_sum(t, &votes, 1);
    return votes > 0;
}

/* Such doubles are ordered as their bits are, so the processes vote on the leading digits one by one. */
double team_max(team *t, double value)
{
    enum { DIGITS = 3, BITS = 6, BASE = 1 << BITS };
    uint64_t own = 0, most = 0;
    if (!t->sum)
        return value;
    memcpy(&own, &value, sizeof own);
    for (int digit = 1; digit <= DIGITS; digit++) {
        const int below = 63 - BITS * digit;
        double votes[BASE] = {0};
        uint64_t highest = BASE - 1;
        votes[own >> below & (BASE - 1)] = (own ^ most) >> (below + BITS) == 0;
        team_sum(t, votes, BASE);
        while (highest > 0 && !(votes[highest] > 0))
            highest--;
        most |= highest << below;
    }
    memcpy(&value, &most, sizeof value);
    return value;
}

int space_init(space *s, team *t, int64_t length)
{
    *s = local_space(t, length);
    if (!t->sum)
        return KRYLSQ_OK;
    arena scratch = {0};
    double *lengths = ZEROS(&scratch, double, t->ranks);
    if (team_agree(t, arena_status(&scratch)) == KRYLSQ_OK && lengths) {
        lengths[t->rank] = (double)length;
        team_sum(t, lengths, t->ranks);
        s->dimension = 0;
        for (int rank = 0; rank < t->ranks; rank++) {
            s->offset = rank == t->rank ? s->dimension : s->offset;
            s->dimension += (int64_t)lengths[rank];
        }
    }
    return arena_finish(&scratch, team_agree(t, KRYLSQ_OK));
}
