/* Harwell-Boeing and Rutherford-Boeing, assembled: compressed columns in Fortran's fixed-width fields. */
#include "io/cards.h"
#include "io/formats.h"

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

static int read_section(arena *pool, cursor *c, cards format, bool is_integer, int64_t count, double **values)
{
    if (count > bytes_left(c))
        return BAD_LINE(c, "%" PRId64 " numbers are declared, more than the file can hold", count);
    *values = TAKE(pool, double, count);
    TRY(arena_status(pool));
    start_section(&format, count);
    for (int64_t k = 0; k < count; k++)
        TRY(read_field(c, &format, is_integer, *values + k));
    return KRYLSQ_OK;
}

typedef struct header {
    triplets t;
    bool is_pattern;
    bool has_sparse_sides;
    int64_t entries, right_sides, side_entries;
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
    if (!h->is_pattern || (lines[4] > 0 && *after_blanks(c->at) == '('))
        TRY(read_format(c, &h->values));
    if (lines[4] <= 0)
        return KRYLSQ_OK;
    h->sides = h->values;
    if (*after_blanks(c->at) == '(')
        TRY(read_format(c, &h->sides));
    next_line(c);
    c->at = after_blanks(c->at);
    h->has_sparse_sides = lower_case(*c->at) == 'm';
    if ((lower_case(*c->at) != 'f' && !h->has_sparse_sides) || h->sides.count == 0)
        return BAD_LINE(c, "expected right-hand sides of type F or M, and a format for them");
    c->at += strcspn(c->at, "0123456789\n");
    TRY(read_integer(c, "the number of right-hand sides", &h->right_sides));
    if (h->has_sparse_sides)
        TRY(read_integer(c, "the number of entries of the right-hand sides", &h->side_entries));
    return h->right_sides >= 0 && h->right_sides <= bytes_left(c)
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
    if (h.has_sparse_sides) { /* stored as the matrix is */
        h.t = (triplets){h.t.rows, h.right_sides, .is_complex = h.t.is_complex};
        h.entries = h.side_entries;
        h.values = h.sides;
        h.is_pattern = false;
        TRY(triplets_reserve(scratch, &c, h.entries, bytes_left(&c), &h.t));
        TRY(read_entries(scratch, &c, &h));
        return triplets_finish(&h.t, b);
    }
    arena own = {0};
    double *sides = NULL;
    const int status = read_section(
        &own, &c, h.sides, false,
        (int64_t)fmin(0x1p60, (double)h.t.rows * (double)h.right_sides * (1 + h.t.is_complex)), &sides);
    return status == KRYLSQ_OK ? matrix_from_dense(b, KRYLSQ_COLUMN_MAJOR, h.t.rows, h.right_sides,
                                                   h.t.is_complex, sides, &own)
                               : arena_finish(&own, status);
}
