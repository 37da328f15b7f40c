/* Octave's own text, as `save` writes it: each variable is a few lines of "# key: value", and its numbers. */
#include <stdio.h>

#include "io/fields.h"
#include "io/formats.h"

static const char NAME[] = "# name: ";

typedef struct variable {
    char type[48];
    int64_t rows, columns, entries, dimensions;
    bool by_columns; /* as after "ndims" */
} variable;

bool is_octave(const input *in)
{
    enum { FIRST_LINES = 8 };
    cursor c = start_of(in);
    for (int k = 0; k < FIRST_LINES; k++) {
        const bool has_name = after_word(c.at, NAME) != NULL;
        next_line(&c);
        if (has_name && after_word(c.at, "# type: "))
            return true;
    }
    return false;
}

static int find_variable(cursor *found, const char *wanted)
{
    char names[200] = "";
    int count = 0;
    for (cursor c = *found; *c.at; next_line(&c)) {
        const char *name = after_word(c.at, NAME);
        const size_t length = name ? strcspn(name, "\n") : 0, used = strlen(names);
        if (!name)
            continue;
        snprintf(names + used, sizeof names - used, "%s%.*s", used ? ", " : "",
                 (int)min64(64, (int64_t)length), name);
        if (!wanted || (strlen(wanted) == length && memcmp(name, wanted, length) == 0)) {
            *found = c;
            count++;
        }
    }
    return count == 1 ? KRYLSQ_OK
                      : FAIL(KRYLSQ_ERROR_FORMAT, "%.280s holds the variables %s; pick one as FILE:NAME",
                             found->in->path, names);
}

static int read_keys(cursor *c, variable *v)
{
    static const char *const keys[] = {"# rows:", "# columns:", "# nnz:", "# ndims:", "# size:"};
    int64_t *const values[] = {&v->rows, &v->columns, &v->entries, &v->dimensions, &v->rows};
    for (next_line(c); *c->at == '#' && !after_word(c->at, NAME); next_line(c)) {
        const char *type = after_word(c->at, "# type: ");
        if (type)
            snprintf(v->type, sizeof v->type, "%.*s", (int)min64(40, (int64_t)strcspn(type, "\n")), type);
        v->by_columns |= after_word(c->at, "# orient: c") != NULL;
        for (int k = 0; k < COUNT_OF(keys); k++)
            if (after_word(c->at, keys[k])) {
                c->at += strlen(keys[k]);
                TRY(read_integer(c, "a size", values[k]));
            }
    }
    if (v->dimensions > 0) {
        v->by_columns = true;
        TRY(read_integer(c, "the number of rows", &v->rows));
        TRY(read_integer(c, "the number of columns", &v->columns));
    }
    if (v->dimensions > 2 ||
        !(strstr(v->type, "matrix") || strstr(v->type, "bool") || strstr(v->type, "range") ||
          (strstr(v->type, "scalar") && !strstr(v->type, "struct"))))
        return BAD_LINE(c, "a variable of type '%s' is not a matrix of two dimensions", v->type);
    return KRYLSQ_OK;
}

static int read_value(cursor *c, double value[2])
{
    field f;
    if (!next_content(c, "") || !next_field(&c->at, ' ', &f))
        return expected(c, "a number");
    if (!strchr(c->at, '\n')) /* Octave ends each line, so the last number may have lost digits */
        return BAD_LINE(c, "the file is cut short");
    return parse_field(f, '.', value) > 0
               ? KRYLSQ_OK
               : BAD_LINE(c, "'%.*s' is not a number", (int)min64(f.length, 40), f.at);
}

static int read_sparse(arena *scratch, cursor *c, variable v, krylsq_matrix **A)
{
    const bool is_listed = strstr(v.type, "sparse") != NULL, permutes = strstr(v.type, "permutation") != NULL;
    triplets t = {v.rows, permutes ? v.rows : v.columns, .is_complex = strstr(v.type, "complex") != NULL};
    const int64_t count = is_listed ? v.entries : min64(t.rows, t.columns);
    TRY(triplets_reserve(scratch, c, count, bytes_left(c), &t));
    for (int64_t k = 1; k <= count; k++) {
        int64_t i = k, j = k;
        double value[2] = {1, 0};
        next_content(c, "");
        if (is_listed || permutes)
            TRY(read_integer(c, "an index", is_listed || v.by_columns ? &i : &j));
        if (is_listed)
            TRY(read_integer(c, "an index", &j));
        if (!permutes)
            TRY(read_value(c, value));
        TRY(triplets_add(&t, c, i, j, value));
    }
    return triplets_finish(&t, A);
}

/* Octave counts an entry that passes the limit by no more than rounding, and gives it the limit's value. */
static double count_range(double base, double limit, double step)
{
    const double rounding = 3 * EPS;
    if (step > 0 ? limit < base : limit > base)
        return 0;
    const double steps = (limit - base + step) / step,
                 count = floor(steps + rounding * fmax(1, floor(steps + 1)));
    for (int more = 0; more < 3; more++) { /* the count itself first, then one fewer, then one more */
        const double tried = count + (more == 1 ? -1 : more == 2), last = base + (tried - 1) * step;
        if (fabs(last - limit) < rounding * fmax(fabs(last), fabs(limit)))
            return tried;
    }
    return count;
}

static int read_range(arena *scratch, cursor *c, krylsq_matrix **A)
{
    enum { LONGEST = 1 << 24 };
    double given[3][2];
    for (int k = 0; k < 3; k++)
        TRY(read_value(c, given[k]));
    const double base = given[0][0], limit = given[1][0], step = given[2][0],
                 count =
                     step == 0 ? limit : count_range(base, limit, step); /* as Octave writes a constant one */
    if (!(count >= 0 && count <= LONGEST && count == floor(count)))
        return BAD_LINE(c, "the range is too long, or is not finite");
    double *a = TAKE(scratch, double, (int64_t)count);
    TRY(arena_status(scratch));
    for (int64_t k = 0; k < (int64_t)count; k++)
        a[k] = step == 0 ? base : (step > 0 ? fmin : fmax)(base + (double)k * step, limit);
    return matrix_from_dense(A, KRYLSQ_ROW_MAJOR, 1, (int64_t)count, false, a, scratch);
}

int read_octave(arena *scratch, const input *in, const char *name, krylsq_matrix **A)
{
    cursor c = start_of(in);
    variable v = {.rows = 1, .columns = 1};
    TRY(find_variable(&c, name));
    TRY(read_keys(&c, &v));
    if (strstr(v.type, "sparse") || strstr(v.type, "diagonal") || strstr(v.type, "permutation"))
        return read_sparse(scratch, &c, v, A);
    if (strstr(v.type, "range"))
        return read_range(scratch, &c, A);
    const int64_t parts = strstr(v.type, "complex") ? 2 : 1;
    if (min64(v.rows, v.columns) < 0 ||
        fmax(1, (double)v.rows) * fmax(1, (double)v.columns) > (double)in->size)
        return BAD_LINE(&c, "more numbers are declared than the file can hold");
    double *a = TAKE(scratch, double, v.rows *v.columns *parts + 1);
    TRY(arena_status(scratch));
    for (int64_t k = 0; k < v.rows * v.columns; k++)
        TRY(read_value(&c, a + k * parts));
    if (next_content(&c, "") && *c.at != '#')
        return BAD_LINE(&c, "there are more numbers than the declared size");
    return matrix_from_dense(A, v.by_columns ? KRYLSQ_COLUMN_MAJOR : KRYLSQ_ROW_MAJOR, v.rows, v.columns,
                             parts == 2, a, scratch);
}
