#include "core/arena.h"

#include <stdlib.h>

#include "core/system.h"

enum { CACHE_LINE = 64 };

struct arena_slot {
    arena_slot *next;
    size_t capacity;
    size_t offset; /* of the buffer, from this header */
};

static arena_slot *new_slot(size_t bytes, bool is_matrix, const arena_slot *previous)
{
    /* Faults on so many bytes of small pages take longer than one on a huge page. */
    const size_t worth_a_page = HUGE_PAGE / 4;
    const bool huge = bytes >= (is_matrix ? worth_a_page : 2 * (size_t)HUGE_PAGE);
    /* Large vectors start at different offsets, or their equal indices would share one cache set. */
    const size_t offset = huge && previous ? previous->offset % 4096 + 9 * (size_t)CACHE_LINE : CACHE_LINE;
    const size_t tail = (offset + bytes) % HUGE_PAGE,
                 whole = offset + bytes + (is_matrix && tail >= worth_a_page ? HUGE_PAGE - tail : 0);
    arena_slot *slot = allocate_aligned(huge ? HUGE_PAGE : CACHE_LINE, whole);
    if (!slot)
        return NULL;
    if (huge)
        prefer_huge_pages(slot, whole);
    *slot = (arena_slot){.capacity = whole - offset, .offset = offset};
    return slot;
}

static void *take(arena *pool, int64_t count, size_t size, bool is_matrix)
{
    if (pool->failed || count < 0 || (double)count * (double)size > 0x1p46) {
        pool->failed = true;
        return NULL;
    }
    const size_t bytes = (size_t)count * size;
    arena_slot **link = pool->mark ? &pool->mark->next : &pool->first;
    if (!*link || (*link)->capacity < bytes) {
        arena_slot *slot = new_slot(bytes, is_matrix, pool->mark);
        if (!slot) {
            pool->failed = true;
            return NULL;
        }
        slot->next = *link ? (*link)->next : NULL;
        free_aligned(*link);
        *link = slot;
    }
    pool->mark = *link;
    return (char *)pool->mark + pool->mark->offset;
}

void *arena_take(arena *pool, int64_t count, size_t size)
{
    return take(pool, count, size, false);
}

void *arena_take_matrix(arena *pool, int64_t count, size_t size)
{
    return take(pool, count, size, true);
}

void *arena_zeros(arena *pool, int64_t count, size_t size)
{
    void *buffer = arena_take(pool, count, size);
    return buffer ? memset(buffer, 0, (size_t)count * size) : NULL;
}

void arena_rewind(arena *pool, arena_slot *mark)
{
    pool->mark = mark;
    pool->failed = false;
}

void arena_release(arena *pool, arena_slot *mark)
{
    arena_slot **link = mark ? &mark->next : &pool->first;
    arena_slot *slot = *link;
    *link = NULL;
    arena_rewind(pool, mark);
    while (slot) {
        arena_slot *next = slot->next;
        free_aligned(slot);
        slot = next;
    }
}

void arena_free(arena *pool)
{
    arena_release(pool, NULL);
}

void arena_adopt(arena *pool, arena *other)
{
    arena_slot **link = pool->mark ? &pool->mark->next : &pool->first;
    pool->failed |= other->failed;
    arena_release(other, other->mark);
    if (other->mark) {
        other->mark->next = *link;
        *link = other->first;
        pool->mark = other->mark;
    }
    *other = (arena){0};
}

bool series_append(series *list, double value)
{
    if (list->count == list->capacity) {
        const int64_t capacity = max64(128, 2 * list->capacity);
        double *values = realloc(list->values, (size_t)capacity * sizeof *values);
        if (!values)
            return false;
        list->values = values;
        list->capacity = capacity;
    }
    list->values[list->count++] = value;
    return true;
}

void series_free(series *list)
{
    free(list->values);
    *list = (series){0};
}
