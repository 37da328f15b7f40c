#include <stdio.h>

#include "io/formats.h"

typedef struct header {
    bool is_vector, is_array, is_pattern, is_complex;
    int symmetry;
} header;

static const char *after_banner(cursor *c)
{
    if (!next_content(c, "") || *c->at != '%')
        return NULL;
    return after_word(after_blanks(c->at + 1 + (c->at[1] == '%')), "matrixmarket");
}

bool is_matrix_market(const input *in)
{
    cursor c = start_of(in);
    /* A banner below other comments still is one: as a table, its sizes would pass for data. */
    while (!after_banner(&c) && *c.at && strchr("%#", *c.at))
        next_line(&c);
    return after_banner(&c) != NULL;
}

static int read_word(cursor *c, const char *wanted, const char *const *words, int *which)
{
    for (*which = 0; words[*which]; ++*which) {
        const char *end = after_word(after_blanks(c->at), words[*which]);
        if (end && (is_blank(*end) || ends_line(*end))) {
            c->at = end;
            return KRYLSQ_OK;
        }
    }
    return expected(c, wanted);
}

static int read_banner(cursor *c, header *h)
{
    static const char *const objects[] = {"matrix", "vector", NULL}, *const layouts[] = {"coordinate",
                                                                                         "array", NULL};
    static const char *const fields[] = {"pattern", "complex",          "real", "double",
                                         "integer", "unsigned-integer", NULL};
    static const char *const symmetries[] = {"general", "symmetric", "hermitian", "skew-symmetric", NULL};
    int object = 0, layout = 0, field = 0;
    while (!after_banner(c))
        next_line(c);
    c->at = after_banner(c);
    TRY(read_word(c, "matrix or vector", objects, &object));
    TRY(read_word(c, "coordinate or array", layouts, &layout));
    TRY(read_word(c, "real, integer, complex or pattern", fields, &field));
    TRY(read_word(c, "general, symmetric, hermitian or skew-symmetric", symmetries, &h->symmetry));
    *h = (header){object == 1, layout == 1, field == 0, field == 1, h->symmetry};
    if (h->is_array && h->is_pattern)
        return BAD_LINE(c, "an array cannot be a pattern");
    next_line(c);
    return KRYLSQ_OK;
}

static int end_line(cursor *c)
{
    c->at = after_blanks(c->at);
    if (!ends_line(*c->at) && *c->at != '%')
        return expected(c, "the end of the line");
    next_line(c);
    return KRYLSQ_OK;
}

static int start_entry(cursor *c, int64_t done, int64_t declared)
{
    return next_content(c, "%")
               ? KRYLSQ_OK
               : BAD_LINE(c, "the file ends after %" PRId64 " of its %" PRId64 " entries", done, declared);
}

static int read_value(cursor *c, const header *h, double value[2])
{
    value[0] = 1;
    value[1] = 0;
    if (!h->is_pattern)
        TRY(read_real(c, "a number that fits a double", &value[0]));
    return h->is_complex ? read_real(c, "an imaginary part", &value[1]) : KRYLSQ_OK;
}

static int check_end(cursor *c, int64_t declared)
{
    return next_content(c, "%") ? BAD_LINE(c, "more entries than the %" PRId64 " declared", declared)
                                : KRYLSQ_OK;
}

static int read_coordinates(arena *scratch, cursor *c, const header *h, int64_t m, int64_t n,
                            krylsq_matrix **A)
{
    int64_t declared = 0;
    triplets t = {.rows = m, .columns = n, .is_complex = h->is_complex, .symmetry = h->symmetry};
    TRY(read_integer(c, "the number of entries", &declared));
    TRY(triplets_reserve(scratch, c, declared, bytes_left(c) / 2, &t));
    TRY(end_line(c));
    for (int64_t k = 0; k < declared; k++) {
        int64_t i = 0, j = 1;
        double value[2];
        TRY(start_entry(c, k, declared));
        TRY(read_integer(c, "a row index", &i));
        if (!h->is_vector)
            TRY(read_integer(c, "a column index", &j));
        TRY(read_value(c, h, value));
        TRY(triplets_add(&t, c, i, j, value));
        TRY(end_line(c));
    }
    TRY(check_end(c, declared));
    return triplets_finish(&t, A);
}

static int read_array(arena *scratch, cursor *c, const header *h, int64_t m, int64_t n, krylsq_matrix **A)
{
    const bool is_skew = h->symmetry == KRYLSQ_SKEW_SYMMETRIC, mirrored = h->symmetry != KRYLSQ_GENERAL;
    const int64_t parts = 1 + h->is_complex;
    if (m < 0 || n < 0 || max64(m, n) >= INT32_MAX || (min64(m, n) == 0 && max64(m, n) > 1 << 24) ||
        (mirrored && m != n))
        return BAD_LINE(c, "%" PRId64 " x %" PRId64 " is not a possible size for this array", m, n);
    const int64_t declared = !mirrored ? m * n : n * (is_skew ? n - 1 : n + 1) / 2;
    if (declared > bytes_left(c) / 2 + 1024)
        return BAD_LINE(c, "%" PRId64 " entries are declared, more than the file can hold", declared);
    double *a = ZEROS(scratch, double, parts *m *n);
    TRY(arena_status(scratch));
    TRY(end_line(c));
    for (int64_t j = 0, done = 0; j < n; j++)
        for (int64_t i = mirrored ? j + is_skew : 0; i < m; i++) {
            double value[2];
            TRY(start_entry(c, done++, declared));
            TRY(read_value(c, h, value));
            TRY(end_line(c));
            for (int64_t part = 0; part < parts; part++) {
                if (mirrored)
                    a[parts * (j + i * m) + part] = is_skew || (part == 1 && h->symmetry == KRYLSQ_HERMITIAN)
                                                        ? -value[part]
                                                        : value[part];
                a[parts * (i + j * m) + part] = value[part];
            }
        }
    TRY(check_end(c, declared));
    return matrix_from_dense(A, KRYLSQ_COLUMN_MAJOR, m, n, h->is_complex, a, scratch);
}

int read_matrix_market(arena *scratch, const input *in, krylsq_matrix **A)
{
    cursor c = start_of(in);
    header h = {0};
    int64_t m = 0, n = 1;
    TRY(read_banner(&c, &h));
    next_content(&c, "%");
    TRY(read_integer(&c, "the number of rows", &m));
    if (!h.is_vector)
        TRY(read_integer(&c, "the number of columns", &n));
    return (h.is_array ? read_array : read_coordinates)(scratch, &c, &h, m, n, A);
}

static void write_value(output *out, const contents *M, int64_t k)
{
    for (int part = 0; part < M->parts; part++) {
        put_real(out, M->value[k * M->parts + part]);
        put_text(out, part + 1 < M->parts ? " " : "\n");
    }
}

void write_matrix_market(output *out, const contents *M)
{
    char line[160];
    snprintf(line, sizeof line, "%%%%MatrixMarket matrix %s %s general\n%" PRId64 " %" PRId64,
             M->start ? "coordinate" : "array", M->parts == 2 ? "complex" : "real", M->rows, M->columns);
    put_text(out, line);
    if (!M->start) {
        put_text(out, "\n");
        for (int64_t k = 0; k < M->rows * M->columns; k++)
            write_value(out, M, k);
        return;
    }
    snprintf(line, sizeof line, " %d\n", M->start[M->rows]);
    put_text(out, line);
    for (int64_t i = 0; i < M->rows; i++)
        for (int32_t k = M->start[i]; k < M->start[i + 1]; k++) {
            snprintf(line, sizeof line, "%" PRId64 " %d ", i + 1, M->index[k] + 1);
            put_text(out, line);
            write_value(out, M, k);
        }
}
