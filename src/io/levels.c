/* Columns of text as dummies: each level, or distinct text, gets a column that is 1 in its rows. */
#include <stdio.h>
#include <stdlib.h>

#include "io/table.h"

typedef struct level {
    field text;
    int64_t column; /* of the table's own */
    int64_t dummy;  /* its column of A; -1 if no row has it */
} level;

/* FNV-1a */
static uint64_t hash_of_level(int64_t column, field text)
{
    uint64_t hash = 0xcbf29ce484222325U ^ (uint64_t)column;
    for (int k = 0; k < text.length; k++)
        hash = (hash ^ (unsigned char)text.at[k]) * 0x100000001b3U;
    return hash ^ hash >> 32;
}

/* The slot that holds it, or the free one where it belongs. There are two slots for each place. */
static int32_t *slot_of(const levels *all, int64_t column, field text)
{
    const uint64_t mask = (uint64_t)(2 * all->capacity - 1);
    for (uint64_t at = hash_of_level(column, text);; at++) {
        int32_t *slot = &all->slots[at & mask];
        const level *known = *slot ? &all->list[*slot - 1] : NULL;
        if (!known || (known->column == column && known->text.length == text.length &&
                       memcmp(known->text.at, text.at, (size_t)text.length) == 0))
            return slot;
    }
}

static int grow(levels *all)
{
    enum { FIRST_CAPACITY = 64 };
    const int64_t capacity = max64(FIRST_CAPACITY, 2 * all->capacity);
    levels larger = {.count = all->count, .capacity = capacity};
    larger.list = capacity < INT32_MAX ? TAKE(&larger.pool, level, capacity) : NULL;
    larger.slots = ZEROS(&larger.pool, int32_t, 2 * capacity);
    if (!larger.list || !larger.slots)
        return arena_finish(&larger.pool, OUT_OF_MEMORY());
    for (int32_t k = 0; k < all->count; k++) {
        larger.list[k] = all->list[k];
        *slot_of(&larger, all->list[k].column, all->list[k].text) = k + 1;
    }
    arena_free(&all->pool);
    *all = larger;
    return KRYLSQ_OK;
}

int find_level(table *t, int64_t column, field text, double *place)
{
    levels *all = &t->levels;
    TRY(all->count == all->capacity ? grow(all) : KRYLSQ_OK);
    int32_t *slot = slot_of(all, column, text);
    if (!*slot) {
        all->list[all->count++] = (level){text, column, -1};
        *slot = (int32_t)all->count;
    }
    *place = *slot - 1;
    return KRYLSQ_OK;
}

/* By column; then numbers by their value, before words by their bytes. */
static int in_order(const void *one, const void *other)
{
    const level *const pair[2] = {*(level *const *)one, *(level *const *)other};
    double rank[2], value[2];
    if (pair[0]->column != pair[1]->column)
        return pair[0]->column < pair[1]->column ? -1 : 1;
    for (int k = 0; k < 2; k++)
        rank[k] = parse_field(pair[k]->text, '.', value) == 1 && !isnan(value[0]) ? value[0] : INFINITY;
    if (rank[0] != rank[1])
        return rank[0] < rank[1] ? -1 : 1;
    const field a = pair[0]->text, b = pair[1]->text;
    for (int k = 0; k < a.length && k < b.length; k++)
        if (a.at[k] != b.at[k])
            return (unsigned char)shown_mark(a.at[k]) - (unsigned char)shown_mark(b.at[k]);
    return a.length - b.length;
}

typedef struct expansion {
    const table *t;
    int64_t *field_of; /* each of the table's columns */
    int64_t *first;    /* likewise, its first column of A; and after the last, their count */
    level **sorted;
    int64_t used; /* levels */
} expansion;

static bool is_expanded(const expansion *e, int64_t j)
{
    return is_factor(e->t, e->field_of[j]);
}

/* A level that only dropped rows had gets no dummy. */
static void number_dummies(expansion *e, const double *a)
{
    const table *t = e->t;
    for (int64_t q = 0; q < t->rows * t->columns; q++) {
        const double place = a[q * t->parts];
        level *own = is_expanded(e, q % t->columns) && !isnan(place) ? &t->levels.list[(int64_t)place] : NULL;
        if (own && own->dummy < 0) {
            own->dummy = 0;
            e->sorted[e->used++] = own;
        }
    }
    qsort(e->sorted, (size_t)e->used, sizeof(level *), in_order);
    for (int64_t j = 0, k = 0, next = 0; j <= t->columns; j++) {
        e->first[j] = next;
        next += j < t->columns && !is_expanded(e, j);
        for (; k < e->used && e->sorted[k]->column == j; k++)
            e->sorted[k]->dummy = next++;
    }
}

/* NAME=LEVEL. A column without a name goes by its number. */
static const char *name_of(const expansion *e, int64_t j, const level *own)
{
    enum { LONGEST_NUMBER = 24 };
    const table *t = e->t;
    const field name = t->names[e->field_of[j]];
    const int64_t room = (int64_t)name.length + (own ? own->text.length : 0) + LONGEST_NUMBER;
    char *text = ZEROS(&t->how->results, char, room);
    if (!text)
        return NULL;
    char *end = name.at
                    ? copy_name(text, name)
                    : text + snprintf(text, LONGEST_NUMBER, "%" PRId64, e->field_of[j] + 1 - t->at.has_index);
    if (own) {
        *end = '=';
        copy_name(end + 1, own->text);
    }
    return text;
}

static int rename_columns(const expansion *e)
{
    const table *t = e->t;
    const char *const *before = t->how->contents.names;
    const char **names = ZEROS(&t->how->results, const char *, e->first[t->columns] + 1);
    if (!names)
        return OUT_OF_MEMORY();
    for (int64_t j = 0; j < t->columns; j++)
        if (!is_expanded(e, j))
            names[e->first[j]] = name_of(e, j, NULL);
    for (int64_t k = 0; k < e->used; k++)
        names[e->sorted[k]->dummy] = name_of(e, e->sorted[k]->column, e->sorted[k]);
    names[e->first[t->columns]] = before ? before[t->columns] : NULL;
    t->how->contents.names = names;
    return arena_status(&t->how->results);
}

/* A missing level leaves its NaN in the factor's first dummy. */
static void list_entries(const expansion *e, const double *a, triplets *list)
{
    const table *t = e->t;
    for (int64_t q = 0; q < t->rows * t->columns; q++) {
        const int64_t j = q % t->columns;
        const double *value = a + q * t->parts, imaginary = t->parts == 2 ? value[1] : 0;
        const bool is_dummy = is_expanded(e, j) && !isnan(*value);
        if (e->first[j] == e->first[j + 1] || (!is_dummy && *value == 0 && imaginary == 0))
            continue;
        list->row[list->count] = (int32_t)(q / t->columns);
        list->column[list->count] = (int32_t)(is_dummy ? t->levels.list[(int64_t)*value].dummy : e->first[j]);
        list->value[list->count * t->parts + t->parts - 1] = imaginary;
        list->value[list->count++ * t->parts] = is_dummy ? 1 : *value;
    }
}

int expand_factors(arena *scratch, table *t, const double *a, krylsq_matrix **A)
{
    expansion e = {t, ZEROS(scratch, int64_t, t->columns), TAKE(scratch, int64_t, t->columns + 1),
                   TAKE(scratch, level *, t->levels.count), 0};
    TRY(arena_status(scratch));
    for (int64_t k = 0; k < t->fields; k++)
        if (t->target[k] >= 0 && t->target[k] < t->columns)
            e.field_of[t->target[k]] = k;
    number_dummies(&e, a);
    TRY(rename_columns(&e));
    triplets list = {t->rows, e.first[t->columns], .is_complex = t->parts == 2};
    TRY(triplets_reserve(scratch, &t->at.data, t->rows * t->columns, t->rows * t->columns, &list));
    list_entries(&e, a, &list);
    return triplets_finish(&list, A);
}
