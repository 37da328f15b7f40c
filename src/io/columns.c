/* The names of a table's columns, and which of them become A, b, the weights and dummies. */
#include <stdio.h>

#include "io/table.h"

static void read_names(table *t)
{
    const char *line = t->at.header.at;
    const int64_t cells = t->fields - (t->at.has_index && !t->at.names_index),
                  names = line ? count_fields(line, t->at.names_separator) : 0;
    const bool fits =
        line && (names == cells || (names < cells && reaches_cell(line, t->at.names_separator, cells - 1)));
    for (int64_t k = t->at.has_index && !t->at.names_index; fits && k < t->fields; k++)
        next_field(&line, t->at.names_separator, &t->names[k]);
}

/* By name, in another case if none is exact; or else by number from 1, without the index. */
static int find_column(const table *t, const char *name, int64_t length, int64_t *found)
{
    char known[240] = "";
    int64_t number = 0, matches = 0;
    for (int in_any_case = 0; in_any_case < 2 && matches == 0; in_any_case++)
        for (int64_t k = t->at.has_index; k < t->fields; k++)
            if (has_name(t->names[k], name, length, in_any_case))
                *found = k, matches++;
    for (int64_t k = t->at.has_index; k < t->fields; k++) {
        const size_t used = strlen(known);
        if (t->names[k].length > 0)
            snprintf(known + used, sizeof known - used, "%s%.*s", used ? ", " : "", t->names[k].length,
                     t->names[k].at);
    }
    if (matches == 0 && parse_integer(name, &number) == name + length && number >= 1 &&
        number <= t->fields - t->at.has_index)
        *found = number - 1 + t->at.has_index, matches = 1;
    show_marks(known);
    if (matches != 1)
        return FAIL(KRYLSQ_ERROR_FORMAT, "%.200s: the column '%.*s' %s; there are %" PRId64 " columns%s%s",
                    t->at.data.in->path, (int)min64(length, 60), name,
                    matches == 0 ? "is not there" : "is there twice", t->fields - t->at.has_index,
                    *known ? ": " : "", known);
    return KRYLSQ_OK;
}

/* Takes the next name of a list that is separated by commas. */
static int next_column(const table *t, const char **list, int64_t *found)
{
    const int64_t length = (int64_t)strcspn(*list, ",");
    const char *name = *list;
    *list = name[length] ? after_blanks(name + length + 1) : NULL;
    return find_column(t, name, length, found);
}

static int take_column(table *t, int64_t k, int64_t target)
{
    if (t->target[k] >= 0)
        return FAIL(KRYLSQ_ERROR_FORMAT, "%.200s: column %" PRId64 ", '%.*s', is chosen twice",
                    t->at.data.in->path, k + 1 - t->at.has_index, (int)min64(t->names[k].length, 60),
                    t->names[k].at ? t->names[k].at : "");
    t->target[k] = target;
    return KRYLSQ_OK;
}

static int set_targets(table *t)
{
    const char *const sides[] = {t->how->response, t->how->weights};
    int64_t of_side[] = {-1, -1}, found = 0;
    memset(t->target, -1, (size_t)t->fields * sizeof *t->target);
    for (int s = 0; s < COUNT_OF(sides); s++)
        if (sides[s]) {
            TRY(find_column(t, sides[s], (int64_t)strlen(sides[s]), &of_side[s]));
            TRY(take_column(t, of_side[s], 0));
        }
    for (const char *list = t->how->columns; list;) {
        TRY(next_column(t, &list, &found));
        TRY(take_column(t, found, t->columns++));
    }
    for (int64_t k = t->at.has_index; !t->how->columns && k < t->fields; k++)
        t->target[k] = t->target[k] < 0 ? t->columns++ : 0;
    for (int s = 0; s < COUNT_OF(sides); s++)
        if (sides[s])
            t->target[of_side[s]] = t->columns + s;
    return KRYLSQ_OK;
}

/* Such as $1,200 or 15%, which is a number to be mended and no level. */
static bool is_decorated_number(field f)
{
    for (int k = 0; k < f.length; k++)
        if (lower_case(f.at[k]) >= 'a' && lower_case(f.at[k]) <= 'z')
            return false;
    const bool has_range =
        f.length > 2 && (memchr(f.at + 1, '-', (size_t)f.length - 1) || memchr(f.at, '/', (size_t)f.length) ||
                         memchr(f.at, ':', (size_t)f.length));
    return looks_numeric(f) && !has_range;
}

/* A comment may follow it. */
static bool is_number_in_cell(field f)
{
    double value[2];
    for (int k = 1; k < f.length; k++)
        if (is_blank(f.at[k - 1]) && shown_mark(f.at[k]) != f.at[k]) {
            while (k > 0 && is_blank(f.at[k - 1]))
                k--;
            f.length = k;
        }
    return parse_field(f, '.', value) > 0 || parse_field(f, ',', value) > 0;
}

/* A column that is named holds text if it has a word and no number. One stray word among numbers stays an
 * error. */
static int find_text_columns(arena *scratch, table *t, bool *is_text)
{
    bool *has_number = ZEROS(scratch, bool, t->fields);
    int64_t undecided = t->columns;
    TRY(arena_status(scratch));
    for (cursor c = t->at.data; undecided > 0 && next_row(&c); next_line(&c)) {
        const char *line = c.at;
        const bool has_hidden = t->how->comments == UNSAID && hide_marks(c.at);
        field f;
        for (int64_t k = 0; k < t->fields && next_field(&line, t->at.separator, &f); k++) {
            if (t->target[k] < 0 || t->target[k] >= t->columns || has_number[k] || is_missing_number(f))
                continue;
            has_number[k] = is_number_in_cell(f);
            is_text[k] = !has_number[k] && (is_text[k] || !is_decorated_number(f));
            undecided -= has_number[k];
        }
        if (has_hidden)
            show_marks(c.at);
    }
    return KRYLSQ_OK;
}

static int find_factors(arena *scratch, table *t)
{
    bool *is_text = ZEROS(scratch, bool, t->fields);
    int64_t found = 0;
    TRY(arena_status(scratch));
    TRY(t->how->columns ? find_text_columns(scratch, t, is_text) : KRYLSQ_OK);
    for (const char *list = t->how->factors; list;) {
        TRY(next_column(t, &list, &found));
        if (t->target[found] < 0 || t->target[found] >= t->columns)
            return FAIL(KRYLSQ_ERROR_FORMAT,
                        "%.200s: column %" PRId64 " is a factor, but is not among the columns of A",
                        t->at.data.in->path, found + 1 - t->at.has_index);
        is_text[found] = true;
    }
    for (int64_t k = 0; k < t->fields; k++)
        t->is_factor = is_text[k] ? is_text : t->is_factor;
    return KRYLSQ_OK;
}

int choose_columns(arena *scratch, table *t)
{
    read_names(t);
    TRY(set_targets(t));
    return find_factors(scratch, t);
}

char *copy_name(char *to, field name)
{
    for (int k = 0; k < name.length; k++) {
        *to++ = shown_mark(name.at[k]);
        k += name.at[k] == '"' && k + 1 < name.length && name.at[k + 1] == '"';
    }
    return to;
}

int keep_names(const table *t)
{
    arena *pool = &t->how->results;
    const char **names =
        t->names[min64(t->at.has_index, t->fields - 1)].at ? ZEROS(pool, const char *, t->columns + 1) : NULL;
    for (int64_t k = 0; names && k < t->fields; k++) {
        char *name = t->target[k] >= 0 && t->target[k] <= t->columns
                         ? ZEROS(pool, char, t->names[k].length + 1)
                         : NULL;
        if (name) {
            copy_name(name, t->names[k]);
            names[t->target[k]] = name;
        }
    }
    t->how->contents.names = names;
    return arena_status(pool);
}
