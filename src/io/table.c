/* The numbers of a plain table, or of some of its columns. The decimal mark is found from the data. */
#include <stdio.h>

#include "io/formats.h"

typedef struct table {
    layout at;
    krylsq_reader *how;
    char point;
    int64_t rows, fields, columns; /* fields: of a row, with the index */
    int64_t *target;               /* each field's column, with the response last; or -1 */
    field *names;                  /* of each field */
    bool is_selected;
    bool is_later_piece;
    table_so_far *seen;
    int parts;
} table;

/* 1,234 could be a thousand and more. */
static bool may_group_thousands(field f, const char *comma)
{
    const char *first = f.at + (*f.at == '-' || *f.at == '+');
    return comma - first >= 1 && comma - first <= 3 && *first != '0' && f.at + f.length - comma == 4 &&
           strspn(comma + 1, "0123456789") >= 3;
}

static void read_names(table *t)
{
    const char *line = t->at.header.at;
    const int64_t cells = t->fields - (t->at.has_index && !t->at.names_index),
                  names = line ? count_fields(line, t->at.separator) : 0;
    const bool fits =
        line && (names == cells || (names < cells && reaches_cell(line, t->at.separator, cells - 1)));
    for (int64_t k = t->at.has_index && !t->at.names_index; fits && k < t->fields; k++)
        next_field(&line, t->at.separator, &t->names[k]);
}

static bool is_named(field own, const char *name, int64_t length, bool in_any_case)
{
    bool is_same = length > 0 && own.length == length;
    for (int64_t k = 0; is_same && k < length; k++)
        is_same = in_any_case ? lower_case(own.at[k]) == lower_case(name[k]) : own.at[k] == name[k];
    return is_same;
}

/* By name, in another case if none is exact; or else by number from 1, without the index. */
static int find_column(const table *t, const char *name, int64_t length, int64_t *found)
{
    char known[240] = "";
    int64_t number = 0, matches = 0;
    for (int in_any_case = 0; in_any_case < 2 && matches == 0; in_any_case++)
        for (int64_t k = t->at.has_index; k < t->fields; k++)
            if (is_named(t->names[k], name, length, in_any_case))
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
    if (matches != 1 || t->target[*found] >= 0)
        return FAIL(KRYLSQ_ERROR_FORMAT, "%.200s: the column '%.*s' %s; there are %" PRId64 " columns%s%s",
                    t->at.data.in->path, (int)min64(length, 60), name,
                    matches == 0  ? "is not there"
                    : matches > 1 ? "is there twice"
                                  : "is chosen twice",
                    t->fields - t->at.has_index, *known ? ": " : "", known);
    return KRYLSQ_OK;
}

static int choose_columns(table *t)
{
    const char *response = t->how->response;
    int64_t of_response = -1, found = 0;
    memset(t->target, -1, (size_t)t->fields * sizeof *t->target);
    if (response) {
        TRY(find_column(t, response, (int64_t)strlen(response), &of_response));
        t->target[of_response] = 0;
    }
    for (const char *list = t->how->columns; list; list = *list ? after_blanks(list + 1) : NULL) {
        const int64_t length = (int64_t)strcspn(list, ",");
        TRY(find_column(t, list, length, &found));
        t->target[found] = t->columns++;
        list += length;
    }
    for (int64_t k = t->at.has_index; !t->how->columns && k < t->fields; k++)
        t->target[k] = k == of_response ? 0 : t->columns++;
    if (response)
        t->target[of_response] = t->columns;
    return KRYLSQ_OK;
}

/* Most lines hold nothing but digits, signs, points, exponents and single separators. Returns the fields of
 * such a line, or -1. */
static int64_t count_plain_fields(const char *line, char separator)
{
    const size_t length = strspn(line, (const char[]){'0', '1', '2', '3', '4', '5', '6', '7', '8', '9', '.',
                                                      '-', '+', 'e', 'E', separator, 0});
    int64_t count = 1, doubled = 0;
    if (length == 0 || !ends_line(line[length]) || *line == separator || line[length - 1] == separator)
        return -1;
    for (size_t k = 1; k < length; k++) {
        count += line[k] == separator;
        doubled += (line[k] == separator) & (line[k - 1] == separator);
    }
    return doubled ? -1 : count;
}

static int64_t examine_row(table *t, cursor c)
{
    table_so_far *m = t->seen;
    int64_t count = m->point_line ? count_plain_fields(c.at, t->at.separator) : -1;
    field f;
    if (count >= 0)
        return count;
    count = 0;
    for (const char *at = c.at; next_field(&at, t->at.separator, &f); count++) {
        const char *comma = memchr(f.at, ',', (size_t)f.length);
        if (count >= t->fields || t->target[count] < 0)
            continue;
        if (f.length > 0 && ((f.parenthesized && comma) || strchr("ij", f.at[f.length - 1])))
            t->parts = 2;
        if (comma && !f.parenthesized) {
            m->comma_line = m->comma_line ? m->comma_line : line_in_file(&c);
            m->surely_decimal |= !may_group_thousands(f, comma);
        }
        if (!m->point_line && memchr(f.at, '.', (size_t)f.length))
            m->point_line = line_in_file(&c);
    }
    return count;
}

/* The shape, the decimal mark, and whether any entry is complex. */
static int measure(table *t)
{
    const table_so_far *m = t->seen;
    int64_t needed = t->fields;
    while (t->is_selected && needed > 0 && t->target[needed - 1] < 0)
        needed--;
    for (cursor c = t->at.data; next_row(&c); next_line(&c), t->rows++) {
        const int64_t count = examine_row(t, c);
        if (count < needed && reaches_cell(c.at, t->at.separator, count))
            return BAD_LINE(&c, "column %" PRId64 " is empty", count + 1);
        if (count < needed || count > t->fields)
            return BAD_LINE(&c, "this row has %" PRId64 " entries, and the first has %" PRId64, count,
                            t->fields);
    }
    if (m->comma_line && m->point_line)
        return FAIL(KRYLSQ_ERROR_FORMAT,
                    "%.280s, line %" PRId64 ": numbers have a comma here and a point on line %" PRId64
                    "; use one decimal mark, and no thousands separators",
                    t->at.data.in->path, m->comma_line, m->point_line);
    if (m->comma_line && !m->surely_decimal && t->at.separator != ';')
        return FAIL(KRYLSQ_ERROR_FORMAT,
                    "%.280s, line %" PRId64 ": a comma before three digits is a decimal mark or a thousands "
                    "separator; write points, and no separators",
                    t->at.data.in->path, m->comma_line);
    t->point = m->comma_line ? ',' : '.';
    t->seen->total_line = t->rows > 0 ? 0 : m->total_line;
    return KRYLSQ_OK;
}

static int read_cell(const table *t, const cursor *c, field f, int64_t column, double value[2])
{
    if (f.length == 0)
        return BAD_LINE(c, "column %" PRId64 " is empty%s", column,
                        column == 1 && c->line == t->at.data.line && !t->at.header.at && !t->is_later_piece
                            ? "; if the line is a header above an index column, say --header"
                            : "");
    const int parts = parse_field(f, t->point, value);
    if (parts == 1 && f.parenthesized)
        return BAD_LINE(c, "the brackets in column %" PRId64 " may mean a negative number; write its sign",
                        column);
    if (parts == 0 || (t->is_selected && !isfinite(value[0] + value[1])))
        return BAD_LINE(c, "'%.*s' in column %" PRId64 " is not a number that fits a double%s",
                        (int)min64(f.length, 40), f.at, column,
                        looks_numeric(f) || t->how->columns ? ""
                        : column == 1 && !t->is_selected    ? "; for row labels, say --index-column"
                                                            : "; choose the numeric columns with --columns");
    return KRYLSQ_OK;
}

static bool is_total(field label, cursor c)
{
    if (after_word(label.at, "total") != label.at + label.length &&
        after_word(label.at, "sum") != label.at + label.length)
        return false;
    next_line(&c);
    return !next_row(&c);
}

/* The response goes to b, and the others to a. */
static int read_row(const table *t, cursor *c, double *a, double *b)
{
    const char separator = t->at.separator;
    for (int64_t k = 0; k < t->fields; k++) {
        double value[2] = {0, 0};
        const char *end = t->target[k] >= 0 ? parse_real(c->at, t->point, value) : NULL;
        field f = {c->at, 0, false};
        if (end && (*end == separator || *end == '\n') && isfinite(value[0])) {
            c->at = end + (*end == separator);
        } else {
            next_field(&c->at, separator, &f);
            if (t->target[k] < 0 && is_total(f, *c))
                t->seen->total_line = line_in_file(c);
            if (t->seen->total_line && !t->how->so_far)
                return BAD_LINE(c, LABELLED_TOTAL);
            if (t->target[k] < 0)
                continue;
            TRY(read_cell(t, c, f, k + 1, value));
        }
        double *to = t->target[k] < t->columns ? a + t->target[k] * t->parts : b;
        to[t->parts - 1] = value[1];
        to[0] = value[0];
    }
    return KRYLSQ_OK;
}

/* Counts the lines without values, and lists them once there is room. */
static void find_gaps(const table *t)
{
    krylsq_reader *how = t->how;
    cursor c = t->at.header.at ? t->at.header : start_of(t->at.data.in);
    int64_t row = 0;
    how->gap_count = how->contents.empty_rows = 0;
    for (; *c.at; c.at += strcspn(c.at, "\n"), next_line(&c)) {
        const char *at = c.at + strspn(c.at, " \t,;|\"");
        const bool has_separators = c.at + strspn(c.at, t->at.separator == '\t' ? " " : " \t") < at;
        row += !ends_line(*at) && !is_comment(at) && c.at >= t->at.data.at;
        if (ends_line(*at) && how->gaps)
            how->gaps[how->gap_count] = (gap){row, line_in_file(&c), has_separators};
        how->gap_count += ends_line(*at);
        how->contents.empty_rows += ends_line(*at) && has_separators && row < t->rows;
    }
}

/* A name loses the second of two quotes. */
static char *keep_name(arena *pool, field name)
{
    char *kept = keep_text(pool, name.at ? name.at : "", name.length);
    for (char *at = kept; at && (at = strstr(at, "\"\"")); at++)
        memmove(at, at + 1, strlen(at));
    return kept;
}

static int describe(const table *t)
{
    krylsq_reader *how = t->how;
    const char **names = t->names[min64(t->at.has_index, t->fields - 1)].at
                             ? TAKE(&how->results, const char *, t->columns + 1)
                             : NULL;
    for (int64_t k = 0; names && k < t->fields; k++)
        if (t->target[k] >= 0)
            names[t->target[k]] = keep_name(&how->results, t->names[k]);
    how->contents = (krylsq_contents){t->rows, t->at.header_rows, t->at.has_index, .names = names};
    return arena_status(&how->results);
}

static int list_gaps(arena *pool, const table *t)
{
    krylsq_reader *how = t->how;
    how->gaps = NULL;
    find_gaps(t);
    if (how->gap_count > 0 && (how->gaps = TAKE(pool, gap, how->gap_count)))
        find_gaps(t);
    return arena_status(pool);
}

/* Indices count from 1, unless one of them is 0. */
static int assemble_triplets(arena *scratch, const table *t, const double *a, krylsq_matrix **A)
{
    triplets list = {.is_complex = t->columns == 4 || t->parts == 2};
    double least = 1, most[2] = {0, 0};
    cursor c = t->at.data;
    if (t->columns != 3 && !(t->columns == 4 && t->parts == 1))
        return BAD_LINE(&c, "triplets have a row, a column and a value on each line");
    for (int64_t k = 0; next_row(&c); next_line(&c), k++)
        for (int side = 0; side < 2; side++) {
            const double index = a[(k * t->columns + side) * t->parts];
            if (!(index >= 0 && index < INT32_MAX - 1 && index == floor(index)))
                return BAD_LINE(&c, "%g is not an index", index);
            least = fmin(least, index);
            most[side] = fmax(most[side], index);
        }
    const int64_t shift = least == 0;
    list.rows = (int64_t)most[0] + shift;
    list.columns = (int64_t)most[1] + shift;
    TRY(triplets_reserve(scratch, &t->at.data, t->rows, t->rows, &list));
    for (const double *row = a; list.count < t->rows; row += t->columns * t->parts) {
        const double *value = row + 2 * (int64_t)t->parts;
        TRY(triplets_add(&list, &c, (int64_t)row[0] + shift, (int64_t)row[t->parts] + shift,
                         (const double[]){value[0], list.is_complex ? value[1] : 0}));
    }
    t->how->contents = (krylsq_contents){.rows = list.rows, .header_rows = t->at.header_rows};
    t->how->gap_count = 0;
    return triplets_finish(&list, A);
}

static int read_rows(arena *scratch, arena *of_b, const table *t, krylsq_matrix **A, krylsq_matrix **b)
{
    double *a = TAKE(scratch, double, t->rows * t->columns * t->parts),
           *response = TAKE(of_b, double, t->rows * t->parts);
    TRY(arena_status(scratch));
    TRY(arena_status(of_b));
    cursor c = t->at.data;
    for (int64_t i = 0; next_row(&c); next_line(&c), i++)
        TRY(read_row(t, &c, a + i * t->columns * t->parts, response + i * t->parts));
    TRY(t->is_later_piece ? KRYLSQ_OK : describe(t));
    TRY(list_gaps(t->how->so_far ? scratch : &t->how->results, t));
    if (t->how->as_triplets)
        return assemble_triplets(scratch, t, a, A);
    TRY(matrix_from_dense(A, KRYLSQ_ROW_MAJOR, t->rows, t->columns, t->parts == 2, a, scratch));
    return b && t->how->response
               ? matrix_from_dense(b, KRYLSQ_COLUMN_MAJOR, t->rows, 1, t->parts == 2, response, of_b)
               : KRYLSQ_OK;
}

static int lay_out(arena *scratch, const input *in, table *t)
{
    TRY(find_layout(in, t->how, &t->at));
    t->fields = max64(1, count_fields(t->at.data.at, t->at.separator));
    const int64_t names = t->at.header.at ? count_fields(t->at.header.at, t->at.separator) : 0;
    /* The first row may end in empty cells; but a wider line above it may also be a title. */
    if (names > t->fields &&
        (t->is_selected || t->at.names_index || reaches_cell(t->at.data.at, t->at.separator, names - 1)))
        t->fields = names;
    t->target = TAKE(t->how->so_far ? &t->seen->pool : scratch, int64_t, t->fields);
    t->names = ZEROS(scratch, field, t->fields);
    if (!t->target || !t->names)
        return OUT_OF_MEMORY();
    read_names(t);
    TRY(choose_columns(t));
    *t->seen = (table_so_far){t->seen->pool, t->fields,       t->columns,
                              t->target,     t->at.separator, .has_index = t->at.has_index};
    return KRYLSQ_OK;
}

int read_table(arena *scratch, const input *in, krylsq_reader *how, krylsq_matrix **A, krylsq_matrix **b)
{
    table_so_far own = {0}, *seen = how->so_far ? how->so_far : &own;
    table t = {{.data = start_of(in), .separator = seen->separator, .has_index = seen->has_index},
               how,
               .fields = seen->fields,
               .columns = seen->columns,
               .target = seen->target,
               .is_selected = how->response || how->columns,
               .is_later_piece = seen->fields > 0,
               .seen = seen,
               .parts = 1};
    arena of_b = {0};
    TRY(t.is_later_piece ? KRYLSQ_OK : lay_out(scratch, in, &t));
    TRY(measure(&t));
    return arena_finish(&of_b, read_rows(scratch, &of_b, &t, A, b));
}

void write_table(output *out, const contents *M, char separator)
{
    for (int64_t i = 0; i < M->rows; i++)
        for (int64_t j = 0; j < M->columns; j++) {
            const double *value = M->value + M->parts * (i + j * M->rows);
            char text[NUMBER_LENGTH];
            format_real(value[0], text);
            put_text(out, text);
            /* A point shows that the comma is a separator. */
            if (separator == ',' && M->columns == 2 && j == 0 && !strpbrk(text, ".en"))
                put_text(out, ".0");
            if (M->parts == 2) {
                put_text(out, signbit(value[1]) ? "" : "+");
                put_real(out, value[1]);
                put_text(out, "j");
            }
            put_bytes(out, j + 1 < M->columns ? &separator : "\n", 1);
        }
}
