/* Vector spaces, whose vectors may be spread over a team of processes. */
#ifndef KRYLSQ_BACKEND_SPACE_H
#define KRYLSQ_BACKEND_SPACE_H

#include "core/arena.h"

/* Those who solve together, and what went wrong among them. Products and inner products return no status:
 * a failure is noted here, reaches every process at the next sum, and ends the method at its next step. */
typedef struct team {
    krylsq_sum_fn sum; /* NULL for one process */
    void *context;
    int rank, ranks;
    int local;  /* a status that this process has noted */
    int agreed; /* the status that all have heard of */
    char message[MESSAGE_LENGTH];
} team;

typedef struct space {
    int64_t length; /* of this process's slice */
    int64_t offset; /* of the slice in the whole */
    int64_t dimension;
    team *team;
} space;

/* Notes a status, and the last message with it. The first error stays. */
void team_note(team *t, int status) INTERNAL(team_note);
void team_sum(team *t, double *values, int64_t count) INTERNAL(team_sum);
/* Notes `status`, then returns the one that all processes agree on, with its message. */
int team_agree(team *t, int status) INTERNAL(team_agree);
bool team_any(team *t, bool condition) INTERNAL(team_any);
/* The greatest of the processes' values, none of them negative. Among several it is rounded down, by under
 * 2%.
 */
double team_max(team *t, double value) INTERNAL(team_max);
/* Collective. */
int space_init(space *s, team *t, int64_t length) INTERNAL(space_init);

static inline bool team_failed(const team *t)
{
    return t->agreed < 0;
}

/* As team_agree, but one process alone stays free to recover from the failure. */
static inline int team_check(team *t, int status)
{
    return t->sum ? team_agree(t, status) : status;
}

static inline space local_space(team *t, int64_t length)
{
    return (space){.length = length, .dimension = length, .team = t};
}

#endif
