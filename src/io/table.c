/* The numbers of a plain table, or of some of its columns. The decimal mark is found from the data. */
#include "io/table.h"

#include <stdio.h>

/* Stands first in a line of separators that is kept as a row. */
enum { EMPTY_ROW = 5 };

/* 1,234 could be a thousand and more. */
static bool may_group_thousands(field f, const char *comma)
{
    const char *first = f.at + (*f.at == '-' || *f.at == '+');
    return comma - first >= 1 && comma - first <= 3 && *first != '0' && f.at + f.length - comma == 4 &&
           strspn(comma + 1, "0123456789") >= 3;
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
    int64_t count = *c.at == EMPTY_ROW ? t->fields
                    : m->point_line    ? count_plain_fields(c.at, t->at.separator)
                                       : -1;
    field f;
    if (count >= 0)
        return count;
    count = 0;
    for (const char *at = c.at; next_field(&at, t->at.separator, &f); count++) {
        const char *comma = memchr(f.at, ',', (size_t)f.length);
        if (!holds_numbers(t, count))
            continue;
        if (f.length > 0 && ((f.parenthesized && comma) || strchr("ij", f.at[f.length - 1])))
            t->parts = 2;
        if (comma && !f.parenthesized) {
            m->comma_line = m->comma_line ? m->comma_line : line_in_file(&c);
            m->surely_decimal |= !may_group_thousands(f, comma);
        }
        if (!m->point_line && f.length > 1 && memchr(f.at, '.', (size_t)f.length))
            m->point_line = line_in_file(&c);
    }
    return count;
}

static bool has_word(const table *t, const char *line)
{
    field f;
    for (int64_t k = 0; next_field(&line, t->at.separator, &f); k++)
        if (holds_numbers(t, k) && f.length > 0 && !looks_numeric(f) && truth_of(f) < 0)
            return true;
    return false;
}

/* Adds to an error in the first row under a header, which may hold units. */
static int hint_at_units(const table *t, const cursor *c, int status)
{
    return status != KRYLSQ_ERROR_FORMAT || c->line != t->at.data.line || !t->at.header.at ||
                   !has_word(t, t->at.data.at)
               ? status
               : FAIL(status,
                      "%.420s; if this line is a second header, such as one of units, say --header %" PRId64,
                      krylsq_last_error(), t->at.header_rows + !t->at.is_header_commented);
}

/* The shape, the decimal mark, and whether any entry is complex. */
static int measure(table *t)
{
    const table_so_far *m = t->seen;
    const int64_t needed = needed_fields(t);
    for (cursor c = t->at.data; next_row(&c); next_line(&c), t->rows++) {
        const int64_t count = examine_row(t, c);
        const bool ends_empty = count < needed && reaches_cell(c.at, t->at.separator, needed - 1);
        if (count < needed && !ends_empty && reaches_cell(c.at, t->at.separator, count))
            return BAD_LINE(&c, "column %" PRId64 " is empty", count + 1);
        if ((count < needed && !ends_empty) || count > t->fields)
            return hint_at_units(t, &c,
                                 BAD_LINE(&c, "this row has %" PRId64 " entries, and the first has %" PRId64,
                                          count, t->fields));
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

static int refuse_missing(const table *t, const cursor *c, field f, int64_t column)
{
    if (f.length > 0)
        return BAD_LINE(c, "'%.*s' in column %" PRId64 " is not a number that fits a double" DROP_HINT,
                        (int)min64(f.length, 40), f.at, column);
    return BAD_LINE(c, "column %" PRId64 " is empty%s" DROP_HINT, column,
                    column == 1 && c->line == t->at.data.line && !t->at.header.at && !t->is_later_piece
                        ? "; if the line is a header above an index column, say --header"
                        : "");
}

/* For field k. A missing value becomes NaN. One that is written so is left for a solve to refuse, if all
 * columns are read or if its row may have the weight 0. */
static int read_cell(table *t, const cursor *c, field f, int64_t k, double value[2])
{
    const bool is_text = is_factor(t, k), keeps_nan = !is_text && (!t->is_selected || t->how->may_miss_rows);
    const int parts = is_text ? 0 : parse_field(f, t->point, value);
    if (is_text ? is_missing_level(f) : is_missing_number(f)) {
        value[0] = NAN, value[1] = 0;
        return t->how->missing != REFUSES_MISSING || (parts > 0 && keeps_nan)
                   ? KRYLSQ_OK
                   : refuse_missing(t, c, f, k + 1);
    }
    if (is_text)
        return find_level(t, t->target[k], f, value);
    if (parts == 1 && f.parenthesized)
        return BAD_LINE(c, "the brackets in column %" PRId64 " may mean a negative number; write its sign",
                        k + 1);
    if (parts > 0 && (keeps_nan || isfinite(value[0] + value[1])))
        return KRYLSQ_OK;
    return BAD_LINE(c, "'%.*s' in column %" PRId64 " is not a number that fits a double%s",
                    (int)min64(f.length, 40), f.at, k + 1,
                    t->target[k] >= t->columns ? ""
                    : t->how->columns  ? "; for a dummy for each value of this column, name it in --factors"
                    : looks_numeric(f) ? ""
                    : k == 0 && !t->is_selected
                        ? "; for row labels, say --index-column"
                        : "; choose the columns with --columns, where one of text becomes dummies");
}

static bool is_total(field label, cursor c)
{
    if (after_word(label.at, "total") != label.at + label.length &&
        after_word(label.at, "sum") != label.at + label.length)
        return false;
    next_line(&c);
    return !next_row(&c);
}

/* Where the rows go. */
typedef struct destination {
    double *a, *response, *weights;
} destination;

static int read_row(table *t, cursor *c, destination to, int64_t i, bool *is_complete)
{
    const char separator = t->at.separator;
    *is_complete = true;
    c->at += *c->at == EMPTY_ROW ? strcspn(c->at, "\n") : 0;
    for (int64_t k = 0; k < t->fields; k++) {
        const int64_t target = t->target[k];
        double value[2] = {0, 0};
        const char *end = holds_numbers(t, k) ? parse_real(c->at, t->point, value) : NULL;
        field f = {c->at, 0, false};
        if (end && (*end == separator || *end == '\n') && isfinite(value[0])) {
            c->at = end + (*end == separator);
        } else {
            next_field(&c->at, separator, &f);
            if (!holds_numbers(t, k) && is_total(f, *c))
                t->seen->total_line = line_in_file(c);
            if (t->seen->total_line && !t->how->so_far)
                return BAD_LINE(c, LABELLED_TOTAL);
            if (target < 0)
                continue;
            TRY(read_cell(t, c, f, k, value));
            *is_complete &= !isnan(value[0]);
        }
        if (target > t->columns && value[1] != 0)
            return BAD_LINE(c, "the weight or sigma in column %" PRId64 " is not real", k + 1);
        double *place = target < t->columns    ? to.a + (i * t->columns + target) * t->parts
                        : target == t->columns ? to.response + i * t->parts
                                               : to.weights + i;
        place[target > t->columns ? 0 : t->parts - 1] = value[1];
        place[0] = value[0];
    }
    return KRYLSQ_OK;
}

/* For a line in which no field has a value. */
static bool has_separators(const table *t, const char *line)
{
    return !ends_line(line[strspn(line, t->at.separator == '\t' ? " " : " \t")]);
}

/* Another file has a row for each of these too. */
static void keep_empty_rows(table *t)
{
    for (cursor c = t->at.body; *c.at; next_line(&c))
        if (ends_line(*after_separators(c.at)) && has_separators(t, c.at))
            *(char *)c.at = EMPTY_ROW;
    t->at.data = t->at.body;
    next_row(&t->at.data);
}

/* Counts the lines without values, and lists them once there is room. Returns the rows that are commented
 * out. */
static int64_t find_gaps(const table *t, int64_t rows)
{
    krylsq_reader *how = t->how;
    int64_t row = 0, commented = 0;
    how->gap_count = how->contents.empty_rows = 0;
    for (cursor c = t->at.body; *c.at; c.at += strcspn(c.at, "\n"), next_line(&c)) {
        const char *at = after_separators(c.at);
        const bool is_gap = ends_line(*at);
        row += !is_gap && !is_comment(at);
        commented += is_comment(at) && is_commented_row(t, at);
        if (is_gap && how->gaps)
            how->gaps[how->gap_count] = (gap){row, line_in_file(&c), has_separators(t, c.at)};
        how->gap_count += is_gap;
        how->contents.empty_rows += is_gap && has_separators(t, c.at) && row < rows;
    }
    return commented;
}

/* `rows` includes those that were dropped. */
static int describe(arena *pool, const table *t, int64_t rows)
{
    krylsq_reader *how = t->how;
    if (!t->is_later_piece) {
        how->contents = (krylsq_contents){t->rows, t->at.header_rows, t->at.has_index, .is_table = true};
        TRY(keep_names(t));
    }
    how->gaps = NULL;
    how->contents.commented_rows = t->seen->commented_rows += find_gaps(t, rows);
    how->contents.dropped_rows = t->seen->dropped_rows += rows - t->rows;
    if (how->gap_count > 0 && (how->gaps = TAKE(pool, gap, how->gap_count)))
        find_gaps(t, rows);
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

static int read_rows(arena *scratch, arena *of_b, table *t, krylsq_matrix **A, krylsq_matrix **b)
{
    krylsq_reader *how = t->how;
    const int64_t rows = t->rows;
    arena_rewind(&how->of_weights, NULL);
    const destination to = {TAKE(scratch, double, rows * t->columns * t->parts),
                            TAKE(of_b, double, rows * t->parts),
                            TAKE(&how->of_weights, double, how->weights ? rows : 0)};
    if (!to.a || !to.response || !to.weights)
        return OUT_OF_MEMORY();
    t->rows = 0;
    for (cursor c = t->at.data; next_row(&c); next_line(&c)) {
        bool is_complete = true;
        TRY(hint_at_units(t, &c, read_row(t, &c, to, t->rows, &is_complete)));
        t->rows += is_complete || how->missing != DROPS_MISSING;
    }
    if (t->rows == 0 && rows > 0 && !how->so_far)
        return FAIL(KRYLSQ_ERROR_FORMAT, "%.280s: each of its %" PRId64 " rows has a missing value",
                    t->at.data.in->path, rows);
    TRY(describe(how->so_far ? scratch : &how->results, t, rows));
    how->contents.weights = how->weights ? to.weights : NULL;
    if (how->as_triplets)
        return assemble_triplets(scratch, t, to.a, A);
    TRY(t->is_factor
            ? expand_factors(scratch, t, to.a, A)
            : matrix_from_dense(A, KRYLSQ_ROW_MAJOR, t->rows, t->columns, t->parts == 2, to.a, scratch));
    return b && how->response
               ? matrix_from_dense(b, KRYLSQ_COLUMN_MAJOR, t->rows, 1, t->parts == 2, to.response, of_b)
               : KRYLSQ_OK;
}

/* The first row may end in empty cells; but a wider line above it may also be a title. */
static int64_t count_table_fields(const table *t)
{
    enum { ROWS_LOOKED_AT = 100 };
    const layout *at = &t->at;
    const int64_t names = at->header.at ? count_fields(at->header.at, at->names_separator) : 0;
    int64_t fields = max64(1, count_fields(at->data.at, at->separator));
    if (names > fields &&
        (t->is_selected || at->names_index || reaches_cell(at->data.at, at->separator, names - 1)))
        return names;
    const bool ends_empty = reaches_cell(at->data.at, at->separator, fields);
    cursor c = at->data;
    for (int k = 0; ends_empty && k < ROWS_LOOKED_AT && next_row(&c); k++, next_line(&c)) {
        const int64_t count = count_fields(c.at, at->separator);
        fields = count > fields && reaches_cell(at->data.at, at->separator, count - 1) ? count : fields;
    }
    return fields;
}

static int lay_out(arena *scratch, const input *in, table *t)
{
    TRY(find_layout(in, t->how, &t->at));
    t->fields = count_table_fields(t);
    t->target = TAKE(t->how->so_far ? &t->seen->pool : scratch, int64_t, t->fields);
    t->names = ZEROS(scratch, field, t->fields);
    if (!t->target || !t->names)
        return OUT_OF_MEMORY();
    TRY(choose_columns(scratch, t));
    *t->seen = (table_so_far){t->seen->pool, t->fields,       t->columns,
                              t->target,     t->at.separator, .has_index = t->at.has_index};
    return t->is_factor && t->how->so_far ? DECLINED : KRYLSQ_OK; /* only all rows tell the levels */
}

int read_table(arena *scratch, const input *in, krylsq_reader *how, krylsq_matrix **A, krylsq_matrix **b)
{
    table_so_far own = {0}, *seen = how->so_far ? how->so_far : &own;
    table t = {{.data = start_of(in),
                .body = start_of(in),
                .separator = seen->separator,
                .has_index = seen->has_index},
               how,
               .fields = seen->fields,
               .columns = seen->columns,
               .target = seen->target,
               .is_selected = chooses_columns(how),
               .is_later_piece = seen->fields > 0,
               .seen = seen,
               .parts = 1};
    arena of_b = {0};
    if (how->as_triplets && (how->missing != REFUSES_MISSING || how->factors || how->weights))
        return FAIL(
            KRYLSQ_ERROR_OPTION,
            "the lines of triplets are not rows of A, so they have no weights, factors or missing values");
    for (cursor c = start_of(in); how->comments == 0 && *c.at; next_line(&c))
        hide_marks(c.at);
    TRY(t.is_later_piece ? KRYLSQ_OK : lay_out(scratch, in, &t));
    protect_labels(&t);
    if (how->missing == MISSING_AS_NAN)
        keep_empty_rows(&t);
    TRY(measure(&t));
    const int status = read_rows(scratch, &of_b, &t, A, b);
    arena_free(&t.levels.pool);
    return arena_finish(&of_b, status);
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
