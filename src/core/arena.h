/* Allocation. An arena owns a list of buffers and frees them together. Once rewound it hands out the same
 * buffers again, so a repeated computation allocates nothing. A failure is sticky: take several buffers,
 * then test `failed` once. */
#ifndef KRYLSQ_CORE_ARENA_H
#define KRYLSQ_CORE_ARENA_H

#include "core/status.h"

typedef struct arena_slot arena_slot;

typedef struct arena {
    arena_slot *first;
    arena_slot *mark; /* the last buffer in use */
    bool failed;
} arena;

void *arena_take(arena *pool, int64_t count, size_t size) INTERNAL(arena_take);
/* The same, rounded up to whole huge pages where that saves time. A solve has few such buffers, so little is
 * wasted. */
void *arena_take_matrix(arena *pool, int64_t count, size_t size) INTERNAL(arena_take_matrix);
void *arena_zeros(arena *pool, int64_t count, size_t size) INTERNAL(arena_zeros);
/* Makes the buffers taken after `mark` available again, and forgets a failure. */
void arena_rewind(arena *pool, arena_slot *mark) INTERNAL(arena_rewind);
/* Frees the buffers taken after `mark`. */
void arena_release(arena *pool, arena_slot *mark) INTERNAL(arena_release);
void arena_free(arena *pool) INTERNAL(arena_free);
/* Moves the buffers of `other` to `pool`, as if they had just been taken there. */
void arena_adopt(arena *pool, arena *other) INTERNAL(arena_adopt);

#define TAKE(pool, type, count) ((type *)arena_take(pool, count, sizeof(type)))
#define ZEROS(pool, type, count) ((type *)arena_zeros(pool, count, sizeof(type)))

static inline int arena_status(const arena *pool)
{
    return pool->failed ? OUT_OF_MEMORY() : KRYLSQ_OK;
}

/* Frees a scratch arena on the way out of a function. */
static inline int arena_finish(arena *pool, int status)
{
    arena_free(pool);
    return status;
}

/* The least memory limit of a process's control groups and their parents, in either version; Inf if none. */
double limit_of_groups(const char *membership, const char *root) INTERNAL(limit_of_groups);
/* Half of the least of the machine's memory, that limit and RLIMIT_AS. */
double default_memory_limit(void) INTERNAL(default_memory_limit);
/* An error naming `what` if it would take more than `limit` bytes. */
int check_memory(const char *what, double bytes, double limit) INTERNAL(check_memory);

/* A list of doubles that grows, and keeps its room when emptied. */
typedef struct series {
    double *values;
    int64_t count, capacity;
} series;

bool series_append(series *list, double value) INTERNAL(series_append);
void series_free(series *list) INTERNAL(series_free);

#endif
