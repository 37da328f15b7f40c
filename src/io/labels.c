/* Cells of text that hold #, %, ! or //, which elsewhere start a comment. */
#include "io/table.h"

static const char *after_marks(const char *line)
{
    return line + strspn(line, COMMENT_MARKS);
}

bool is_commented_row(const table *t, const char *line)
{
    int64_t k = 0, numbers = 0;
    double value[2];
    field f;
    for (line = after_marks(line); next_field(&line, t->at.separator, &f); k++) {
        const bool is_number = parse_field(f, t->point, value) > 0;
        if (holds_numbers(t, k) && !is_number)
            return false;
        numbers += is_number;
    }
    return k == t->fields && numbers > 0;
}

static bool starts_with_number(const table *t, const char *line)
{
    double value[2];
    field f;
    return next_field(&line, t->at.separator, &f) && parse_field(f, '.', value) > 0;
}

/* For a line that starts with a mark, which is hidden by now. A blank after the mark makes a comment, and so
 * does a number after it where the other labels are numbers. */
static bool is_labelled_row(const table *t, const char *line, bool has_numbered_rows)
{
    const char *rest = line;
    int64_t k = 0, numbers = 0;
    field f;
    while (shown_mark(*rest) != *rest || *rest == '/')
        rest++;
    if (holds_numbers(t, 0) || is_blank(*rest) || (has_numbered_rows && starts_with_number(t, rest)))
        return false;
    for (rest = line; next_field(&rest, t->at.separator, &f); k++)
        numbers += holds_numbers(t, k) && looks_numeric(f);
    return numbers > 0 &&
           (k >= needed_fields(t) || reaches_cell(line, t->at.separator, needed_fields(t) - 1));
}

static bool has_hidden_mark(field f)
{
    for (int k = 0; k < f.length; k++)
        if (shown_mark(f.at[k]) != f.at[k])
            return true;
    return false;
}

/* Marks stay hidden in the cells of text up to the last field that is read. Between blanks, a mark by itself
 * is never a cell. */
static void show_comment(const table *t, const char *line)
{
    const int64_t needed = needed_fields(t);
    const char *cell = line;
    field f;
    for (int64_t k = 0; k < needed && next_field(&line, t->at.separator, &f); k++, cell = line)
        if (has_hidden_mark(f) && (holds_numbers(t, k) || (t->at.separator == ' ' && f.length == 1 && k > 0)))
            break;
    show_marks(cell);
}

void protect_labels(table *t)
{
    bool has_text = false;
    for (int64_t k = 0; k < needed_fields(t); k++)
        has_text |= !holds_numbers(t, k);
    if (!has_text || t->how->comments != UNSAID)
        return;
    if (!t->is_later_piece)
        t->seen->has_numbered_rows = starts_with_number(t, t->at.data.at);
    for (cursor c = t->at.body; *c.at; next_line(&c)) {
        const char *line = after_blanks(c.at);
        const bool is_marked = is_comment(line);
        if (!hide_marks(line))
            continue;
        if (is_marked && !is_labelled_row(t, line, t->seen->has_numbered_rows))
            show_marks(line);
        else
            show_comment(t, c.at);
    }
    t->at.data = t->at.body;
    next_row(&t->at.data);
}
