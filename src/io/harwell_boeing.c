/* Harwell-Boeing and Rutherford-Boeing, assembled: compressed columns in Fortran's fixed-width fields. */
#include "io/formats.h"

enum { WIDEST_FIELD = 80 };

/* A format such as (1P,4E20.12), and the place reached in the cards that follow it. */
typedef struct cards {
    int64_t per_line, width, decimals, scale;
    int64_t taken, left; /* fields of this line, and of the whole section */
    bool by_blanks;      /* this line's fields are separated, so its columns need not be counted */
} cards;

bool is_harwell_boeing(const input *in)
{
    cursor c = start_of(in);
    next_line(&c);
    next_line(&c);
    const char *type = after_blanks(c.at);
    next_line(&c);
    return *type && strchr("rcpiq", lower_case(type[0])) && type[1] && strchr("suhzr", lower_case(type[1])) &&
           type[2] && strchr("ae", lower_case(type[2])) && is_blank(type[3]) && *after_blanks(c.at) == '(';
}

static const char *optional_count(const char *at, int64_t otherwise, int64_t *count)
{
    const char *end = parse_integer(at += strspn(at, " ,("), count);
    *count = end ? *count : otherwise;
    return end ? after_blanks(end) : at;
}

static int read_format(cursor *c, cards *format)
{
    *format = (cards){0};
    c->at = after_blanks(c->at);
    const char *at = *c->at == '(' ? optional_count(c->at, 1, &format->per_line) : "";
    if (lower_case(*at) == 'p') {
        format->scale = format->per_line;
        at = optional_count(at + 1, 1, &format->per_line);
    }
    at += *at == '(';
    if (*at && strchr("iedfg", lower_case(*at)))
        at = optional_count(at + 1 + (lower_case(at[1]) == 's'), 0, &format->width);
    if (*at == '.')
        at = optional_count(at + 1, 0, &format->decimals);
    if (format->per_line < 1 || format->width < 1 || format->width > WIDEST_FIELD || format->decimals < 0 ||
        format->decimals > WIDEST_FIELD || format->scale > 9 || format->scale < -9)
        return expected(c, "a Fortran format such as (4E20.12)");
    c->at = at + strcspn(at, ")\n");
    c->at += strspn(c->at, ")");
    return KRYLSQ_OK;
}

/* -1 if some word of the line is not a number. */
static int64_t count_numbers(const char *at)
{
    int64_t words = 0;
    double value = 0;
    for (at = after_blanks(at); !ends_line(*at); at = after_blanks(at), words++) {
        at = parse_real(at, '.', &value);
        if (!at || !(is_blank(*at) || ends_line(*at)))
            return -1;
    }
    return words;
}

static cards start_section(cards format, int64_t fields)
{
    format.taken = format.per_line;
    format.left = fields;
    return format;
}

static int read_field(cursor *c, cards *f, bool is_integer, double *value)
{
    char text[WIDEST_FIELD + 1];
    if (f->taken == f->per_line) {
        next_line(c);
        f->taken = 0;
        f->by_blanks = count_numbers(c->at) == min64(f->per_line, f->left);
    }
    if (f->by_blanks)
        c->at = after_blanks(c->at);
    const cursor start = *c;
    size_t length = 0;
    for (int64_t k = 0; k < (f->by_blanks ? WIDEST_FIELD : f->width) && !ends_line(*c->at) &&
                        !(f->by_blanks && is_blank(*c->at));
         k++, c->at++)
        if (!is_blank(*c->at))
            text[length++] = *c->at;
    text[length] = '\0';
    const char *end = parse_real(text, '.', value);
    if (!end || *end || (is_integer && !(*value == floor(*value) && fabs(*value) <= INT32_MAX)))
        return expected(&start, is_integer ? "an index" : "a number");
    /* Fortran's rules for a field that has no point, or no exponent. */
    if (!is_integer && !strchr(text, '.') && !f->by_blanks)
        *value /= pow(10, (double)f->decimals);
    if (!is_integer && f->scale != 0 && !strpbrk(text + 1, "eEdD+-"))
        *value /= pow(10, (double)f->scale);
    f->taken++;
    f->left--;
    return KRYLSQ_OK;
}

static int read_section(arena *pool, cursor *c, cards format, bool is_integer, int64_t count, double **values)
{
    if (count > bytes_left(c))
        return BAD_LINE(c, "%" PRId64 " numbers are declared, more than the file can hold", count);
    *values = TAKE(pool, double, count);
    TRY(arena_status(pool));
    format = start_section(format, count);
    for (int64_t k = 0; k < count; k++)
        TRY(read_field(c, &format, is_integer, *values + k));
    return KRYLSQ_OK;
}

typedef struct header {
    triplets t;
    bool is_pattern;
    int64_t entries, right_sides;
    cards pointers, indices, values, sides;
} header;

static int read_header(arena *scratch, cursor *c, header *h)
{
    int64_t lines[5] = {0};
    next_line(c);
    for (int k = 0; k < 5 && (k < 4 || !ends_line(*after_blanks(c->at))); k++)
        TRY(read_integer(c, "a count of lines", &lines[k]));
    next_line(c);
    const char *type = after_blanks(c->at), form = lower_case(type[1]);
    if (lower_case(type[2]) != 'a')
        return BAD_LINE(c, "the matrix is in elemental form; only assembled ones are read");
    h->is_pattern = strchr("pq", lower_case(type[0])) != NULL;
    h->t.is_complex = lower_case(type[0]) == 'c';
    h->t.symmetry = form == 's'   ? KRYLSQ_SYMMETRIC
                    : form == 'h' ? KRYLSQ_HERMITIAN
                    : form == 'z' ? KRYLSQ_SKEW_SYMMETRIC
                                  : KRYLSQ_GENERAL;
    c->at = type + 3;
    TRY(read_integer(c, "the number of rows", &h->t.rows));
    TRY(read_integer(c, "the number of columns", &h->t.columns));
    TRY(read_integer(c, "the number of entries", &h->entries));
    TRY(triplets_reserve(scratch, c, h->entries, bytes_left(c), &h->t));
    next_line(c);
    TRY(read_format(c, &h->pointers));
    TRY(read_format(c, &h->indices));
    if (!h->is_pattern || (lines[4] > 0 && strchr(c->at, '(') != strrchr(c->at, '(')))
        TRY(read_format(c, &h->values));
    if (lines[4] <= 0)
        return KRYLSQ_OK;
    h->sides = h->values;
    if (*after_blanks(c->at) == '(')
        TRY(read_format(c, &h->sides));
    next_line(c);
    c->at = after_blanks(c->at);
    if (lower_case(*c->at) != 'f' || h->sides.width == 0)
        return BAD_LINE(c, "only right-hand sides in full storage (type F) are read");
    c->at += strcspn(c->at, "0123456789\n");
    TRY(read_integer(c, "the number of right-hand sides", &h->right_sides));
    return h->right_sides <= bytes_left(c)
               ? KRYLSQ_OK
               : BAD_LINE(c, "more right-hand sides are declared than the file can hold");
}

static int read_entries(arena *scratch, cursor *c, header *h)
{
    const int64_t parts = 1 + h->t.is_complex;
    double *start = NULL, *row = NULL, *value = NULL;
    TRY(read_section(scratch, c, h->pointers, true, h->t.columns + 1, &start));
    for (int64_t j = 0; j <= h->t.columns; j++)
        if ((j == 0 ? start[0] != 1 : start[j] < start[j - 1]) ||
            (j == h->t.columns && start[j] != (double)(h->entries + 1)))
            return BAD_LINE(c, "the column pointers must rise from 1 to the number of entries plus 1");
    TRY(read_section(scratch, c, h->indices, true, h->entries, &row));
    const cursor at_indices = *c;
    if (!h->is_pattern)
        TRY(read_section(scratch, c, h->values, false, parts * h->entries, &value));
    for (int64_t j = 0, k = 0; j < h->t.columns; j++)
        for (; k + 1 < (int64_t)start[j + 1]; k++)
            TRY(triplets_add(
                &h->t, &at_indices, (int64_t)row[k], j + 1,
                (const double[]){value ? value[parts * k] : 1, value && parts == 2 ? value[2 * k + 1] : 0}));
    return KRYLSQ_OK;
}

int read_harwell_boeing(arena *scratch, const input *in, krylsq_matrix **A, krylsq_matrix **b)
{
    cursor c = start_of(in);
    header h = {0};
    TRY(read_header(scratch, &c, &h));
    TRY(read_entries(scratch, &c, &h));
    TRY(triplets_finish(&h.t, A));
    if (!b || h.right_sides == 0)
        return KRYLSQ_OK;
    arena own = {0};
    double *sides = NULL;
    const int status = read_section(
        &own, &c, h.sides, false,
        (int64_t)fmin(0x1p60, (double)h.t.rows * (double)h.right_sides * (1 + h.t.is_complex)), &sides);
    return status == KRYLSQ_OK ? matrix_from_dense(b, KRYLSQ_COLUMN_MAJOR, h.t.rows, h.right_sides,
                                                   h.t.is_complex, sides, &own)
                               : arena_finish(&own, status);
}
