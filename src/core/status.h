/* Status codes and the thread's last message. */
#ifndef KRYLSQ_CORE_STATUS_H
#define KRYLSQ_CORE_STATUS_H

#include "core/base.h"

enum { MESSAGE_LENGTH = 640 };

__attribute__((format(printf, 1, 2))) void set_message(const char *format, ...) INTERNAL(set_message);

void note_failed_allocation(void) INTERNAL(note_failed_allocation);
/* Whether the last message is that of a failed allocation. */
bool last_was_allocation(void) INTERNAL(last_was_allocation);

/* Records the message and evaluates to the status. */
#define FAIL(status, ...) (set_message(__VA_ARGS__), (status))
#define OUT_OF_MEMORY() (note_failed_allocation(), KRYLSQ_ERROR_MEMORY)

/* Passes on any status but success. */
#define TRY(call)                                                                                            \
    do {                                                                                                     \
        const int try_status = (call);                                                                       \
        if (try_status != KRYLSQ_OK)                                                                         \
            return try_status;                                                                               \
    } while (0)

#define REQUIRE(pointer)                                                                                     \
    do {                                                                                                     \
        if (!(pointer))                                                                                      \
            return FAIL(KRYLSQ_ERROR_ARGUMENT, "the argument %s is NULL", #pointer);                         \
    } while (0)

/* A status that never leaves the library: this way does not suit the problem, and another may. */
enum { DECLINED = 100 };
#define DECLINE(...) FAIL(DECLINED, __VA_ARGS__)

#endif
