/* Names that do not stand in the plain line above a table's data: in a comment, as numpy.savetxt writes them;
 * above a row of units; or with a comment's mark among them. */
#include "io/layout.h"

/* The first column that is asked for by name; its `at` is NULL if all go by number. */
static field first_name(const krylsq_reader *how)
{
    const char *const lists[] = {how->response, how->weights, how->columns, how->factors};
    int64_t number = 0;
    for (int k = 0; k < COUNT_OF(lists); k++)
        for (const char *name = lists[k]; name;) {
            const int length = (int)min64(INT32_MAX, (int64_t)(k < 2 ? strlen(name) : strcspn(name, ",")));
            if (parse_integer(name, &number) != name + length)
                return (field){name, length, false};
            name = name[length] ? after_blanks(name + length + 1) : NULL;
        }
    return (field){0};
}

static bool lists(const char *line, field name)
{
    const char separator = separator_of_names(line);
    for (field f; next_field(&line, separator, &f);)
        if (has_name(f, name.at, name.length, true))
            return true;
    return false;
}

/* The names may have commas above data that have blanks. Returns the data's separator, or 0 if no row fits.
 */
static char separator_below(const char *names, const char *row)
{
    const char own = separator_of_names(names), candidates[] = {own, ' '};
    for (int k = 0; k < COUNT_OF(candidates); k++) {
        const int64_t count = count_fields(names, own);
        if (count_fields(row, candidates[k]) == count ||
            (k == 0 && count_fields(row, own) < count && reaches_cell(row, own, count - 1)))
            return candidates[k];
    }
    return 0;
}

bool find_line_of_names(const krylsq_reader *how, layout *t)
{
    const field name = first_name(how);
    const cursor before = t->header;
    if (!name.at || (t->header.at && lists(t->header.at, name)))
        return false;
    /* Without a given header, the next row may still be one. */
    const bool may_be_comment = t->header.at || !lists(t->data.at, name);
    for (cursor c = start_of(t->data.in); c.at < t->data.at; next_line(&c)) {
        const char *line = after_blanks(c.at);
        const bool is_marked = is_comment(line);
        line = is_marked ? after_blanks(line + strspn(line, COMMENT_MARKS)) : c.at;
        if (!lists(line, name) || (is_marked && !(may_be_comment && separator_below(line, t->data.at))))
            continue;
        t->header = (cursor){c.in, line, c.line};
        t->is_header_commented = is_marked;
    }
    if (t->header.at == before.at)
        return false;
    t->above = (cursor){0};
    if (t->is_header_commented) {
        t->names_separator = separator_of_names(t->header.at);
        t->separator = separator_below(t->header.at, t->data.at);
        t->header_rows++;
        t->body = before.at ? t->body : t->header;
        if (!before.at)
            next_line(&t->body);
    }
    return true;
}

static int64_t count_with_marks(const char *line, char separator)
{
    const bool has_marks = hide_marks(line);
    const int64_t count = count_fields(line, separator);
    if (has_marks)
        show_marks(line);
    return count;
}

static bool has_number(const char *line)
{
    const char separator = separator_of_names(line);
    for (field f; next_field(&line, separator, &f);)
        if (looks_numeric(f))
            return true;
    return false;
}

/* Where every label has a mark, as in #1, #2, #3, only titles and names have none, and the names come last.
 */
static void protect_marked_rows(cursor names)
{
    cursor c = names;
    for (next_line(&c); next_row(&c); next_line(&c)) {
        if (has_number(c.at))
            return;
        names = c;
    }
    const char separator = separator_of_names(names.at);
    const int64_t width = count_with_marks(names.at, separator);
    for (next_line(&names); width > 1 && *names.at; next_line(&names)) {
        const char *label = names.at + (*names.at == '"');
        if (is_comment(label) && !is_blank(label[1]) && count_with_marks(names.at, separator) >= width)
            hide_marks(names.at);
    }
}

void protect_first_rows(const input *in)
{
    cursor first = start_of(in), second;
    field f;
    next_row(&first);
    const char separator = separator_of_names(first.at);
    if (!next_field(&(const char *){first.at}, separator, &f) || looks_numeric(f))
        return;
    protect_marked_rows(first);
    second = first;
    next_line(&second);
    next_row(&second);
    const int64_t width = count_with_marks(first.at, separator);
    if (separator != ' ' && count_fields(first.at, separator) < width &&
        count_with_marks(second.at, separator) == width)
        hide_marks(first.at);
}
