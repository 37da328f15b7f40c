/* The routes that a solve tried, as the report shows them. */
#ifndef KRYLSQ_CORE_TRAIL_H
#define KRYLSQ_CORE_TRAIL_H

#include "core/status.h"

enum { MOST_TRIED = 40, REASON_LENGTH = 112 };

/* The outcome of a route that is ready, and has not yet run. */
enum { PREPARED = DECLINED + 1 };

typedef struct trail {
    int64_t count;
    krylsq_route step[MOST_TRIED];
    char reason[MOST_TRIED][REASON_LENGTH];
    char text[MOST_TRIED * 48];
} trail;

/* For any status but success and PREPARED, the last message is the reason. A route that is there already gets
 * the new outcome, and the sum of the seconds. */
void trail_note(trail *t, const char *route, int status, double seconds) INTERNAL(trail_note);
/* One line, as "lu declined (0.012 s), gram converged (0.034 s)". */
const char *trail_text(trail *t) INTERNAL(trail_text);

#endif
