/* Plain tables. The separator and the decimal mark are found from the data; where the data allow two
 * readings, the error says so. */
#include "io/fields.h"
#include "io/formats.h"

typedef struct table {
    cursor data;   /* its first line */
    cursor header; /* the last line before that, if at is set */
    char separator, point;
    int64_t rows, columns;
    int parts;
} table;

/* To the next line with a field in it. */
static bool next_row(cursor *c)
{
    for (; *c->at; next_line(c)) {
        const char *at = c->at + strspn(c->at, " \t,;|\"");
        if (!ends_line(*at) && !is_comment(at))
            return true;
    }
    return false;
}

static char or_blanks(char separator)
{
    return (char)(separator ? separator : ' ');
}

typedef struct census {
    int64_t fields, numeric, words;
    bool starts_empty, starts_numeric;
} census;

static census survey(const char *line, char separator)
{
    census seen = {0};
    field f;
    for (; next_field(&line, or_blanks(separator), &f); seen.fields++) {
        const bool numeric = looks_numeric(f);
        seen.starts_empty |= seen.fields == 0 && f.length == 0;
        seen.starts_numeric |= seen.numeric + seen.words == 0 && numeric;
        seen.numeric += numeric;
        seen.words += !numeric && f.length > 0;
    }
    return seen;
}

/* Titles and column names come first. A line that starts with a number and has few words is data. */
static int find_data(table *t)
{
    for (; next_row(&t->data); next_line(&t->data)) {
        const census seen = survey(t->data.at, separator_of(t->data.at));
        if (seen.starts_numeric && (seen.words < 2 || seen.words <= seen.numeric))
            return KRYLSQ_OK;
        if (seen.words == 1 && seen.numeric > 1)
            return BAD_LINE(&t->data, "the row starts with a label; a table holds numbers only");
        t->header = t->data;
    }
    return FAIL(KRYLSQ_ERROR_FORMAT,
                "%.280s holds no rows of numbers, and is not Matrix Market, .npy or Harwell-Boeing",
                t->data.in->path);
}

/* A line such as 1,5 is two integers or one decimal number. */
static int settle_lone_commas(table *t, bool as_columns)
{
    int64_t longest[2] = {0}, without_comma = 0;
    bool decimal = false;
    for (cursor c = t->data; next_row(&c); next_line(&c)) {
        const char *at = after_blanks(c.at), *whole = at + (*at == '-' || *at == '+'),
                   *comma = whole + strspn(whole, "0123456789");
        double value = 0;
        const char *end = parse_real(at, ',', &value);
        if (!end || !ends_line(*after_blanks(end)) || (*comma == ',' && !is_digit(comma[1])))
            return KRYLSQ_OK;
        const int64_t digits = *comma == ',' ? (int64_t)strspn(comma + 1, "0123456789") : 0;
        without_comma += digits == 0;
        decimal |= digits > 0 && ((digits > 1 && comma[1] == '0') || end > comma + 1 + digits);
        longest[0] = max64(longest[0], comma - whole);
        longest[1] = max64(longest[1], digits);
    }
    const int64_t names = t->header.at ? survey(t->header.at, ',').fields : 0;
    if (names == 2)
        return KRYLSQ_OK;
    if (decimal || (without_comma > 0 && (as_columns || names == 1 || without_comma > 1)))
        t->separator = ' ';
    else if (as_columns || (longest[1] > 3 && longest[1] > longest[0]))
        return BAD_LINE(&t->data, "this is one column with decimal commas, or two columns of integers; write "
                                  "points, or a blank after each comma");
    return KRYLSQ_OK;
}

static int find_separator(table *t, bool as_columns)
{
    for (cursor c = t->data; next_row(&c); next_line(&c)) {
        const char suggested = separator_of(c.at);
        if (!t->separator || (t->separator == '\t' && suggested == ' '))
            t->separator = suggested;
        if (t->separator && t->separator != '\t')
            break;
    }
    t->separator = or_blanks(t->separator);
    return t->separator == ',' ? settle_lone_commas(t, as_columns) : KRYLSQ_OK;
}

/* 1,234 could be a thousand and more. */
static bool may_group_thousands(field f, const char *comma)
{
    const char *first = f.at + (*f.at == '-' || *f.at == '+');
    return comma - first >= 1 && comma - first <= 3 && *first != '0' && f.at + f.length - comma == 4 &&
           strspn(comma + 1, "0123456789") >= 3;
}

/* The shape, the decimal mark, and whether any entry is complex. */
static int measure(table *t)
{
    cursor with_comma = {0}, with_point = {0};
    bool surely_decimal = t->separator == ';';
    t->parts = 1;
    for (cursor c = t->data; next_row(&c); next_line(&c), t->rows++) {
        int64_t count = 0;
        field f;
        for (const char *at = c.at; next_field(&at, t->separator, &f); count++) {
            const char *comma = memchr(f.at, ',', (size_t)f.length);
            if (f.length > 0 && ((f.parenthesized && comma) || strchr("ij", f.at[f.length - 1])))
                t->parts = 2;
            if (comma && !f.parenthesized) {
                with_comma = with_comma.at ? with_comma : c;
                surely_decimal |= !may_group_thousands(f, comma);
            }
            with_point = !with_point.at && memchr(f.at, '.', (size_t)f.length) ? c : with_point;
        }
        if (t->rows > 0 && count != t->columns)
            return BAD_LINE(&c, "this row has %" PRId64 " entries, and the first has %" PRId64, count,
                            t->columns);
        t->columns = count;
    }
    if (with_comma.at && with_point.at)
        return BAD_LINE(&with_comma,
                        "numbers have a comma here and a point on line %" PRId64
                        "; use one decimal mark, and no thousands separators",
                        with_point.line);
    if (with_comma.at && !surely_decimal)
        return BAD_LINE(&with_comma, "a comma before three digits is a decimal mark or a thousands "
                                     "separator; write points, and no separators");
    t->point = with_comma.at ? ',' : '.';
    return KRYLSQ_OK;
}

static int check_header(const table *t)
{
    if (!t->header.at)
        return KRYLSQ_OK;
    const census seen = survey(t->header.at, t->separator);
    if (seen.fields == t->columns && seen.starts_empty)
        return BAD_LINE(
            &t->header,
            "the first column has no name, so it holds row labels; save the table without its index");
    if (seen.fields == t->columns && seen.numeric > 0 && (t->separator != ' ' || seen.words <= 1))
        return BAD_LINE(&t->header, "this line is neither a row of numbers nor a row of names");
    return KRYLSQ_OK;
}

int read_table(arena *scratch, const input *in, bool as_columns, krylsq_matrix **A)
{
    table t = {.data = start_of(in)};
    TRY(find_data(&t));
    TRY(find_separator(&t, as_columns));
    TRY(measure(&t));
    TRY(check_header(&t));
    double *a = TAKE(scratch, double, t.rows *t.columns *t.parts), *to = a;
    TRY(arena_status(scratch));
    for (cursor c = t.data; next_row(&c); next_line(&c)) {
        field f;
        int64_t column = 1;
        for (const char *at = c.at; next_field(&at, t.separator, &f); column++, to += t.parts) {
            double value[2];
            if (f.length == 0)
                return BAD_LINE(&c, "column %" PRId64 " is empty", column);
            const int parts = parse_field(f, t.point, value);
            if (parts == 1 && f.parenthesized)
                return BAD_LINE(
                    &c, "the brackets in column %" PRId64 " may mean a negative number; write its sign",
                    column);
            if (parts == 0)
                return BAD_LINE(&c, "'%.*s' in column %" PRId64 " is not a number that fits a double",
                                (int)min64(f.length, 40), f.at, column);
            memcpy(to, value, (size_t)t.parts * sizeof *to);
        }
    }
    return matrix_from_dense(A, KRYLSQ_ROW_MAJOR, t.rows, t.columns, t.parts == 2, a, scratch);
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
