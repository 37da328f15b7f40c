#include "source.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

int check_declared(const source *s, double bytes)
{
    return bytes <= krylsq_memory_limit()
               ? EXIT_SOLVED
               : complain("%s declares %.0f bytes, more than the limit of %.0f, half of the memory", s->path,
                          bytes, krylsq_memory_limit());
}

int entries_reserve(const source *s, entries *e, int64_t room)
{
    if (e->rows < 0 || e->columns < 0 || room >= INT32_MAX || e->rows > (1 << 24) + 16 * room ||
        e->columns > (1 << 24) + 16 * room)
        return complain(
            "%s: the declared size is too large: the limit on rows and columns is 2^24 and 16 for each entry",
            s->path);
    if (check_declared(s, 8 * (double)(room * (1 + e->parts))) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    e->row = calloc((size_t)room + 1, sizeof *e->row);
    e->column = calloc((size_t)room + 1, sizeof *e->column);
    e->value = calloc((size_t)(room * e->parts) + 1, sizeof *e->value);
    return e->row && e->column && e->value ? EXIT_SOLVED : complain("out of memory");
}

int entries_finish(const source *s, entries *e, int status, krylsq_matrix **A)
{
    if (status == EXIT_SOLVED &&
        (e->parts == 2 ? krylsq_matrix_triplets_z(A, e->rows, e->columns, e->count, e->row, e->column,
                                                  (krylsq_complex *)e->value, s->flags)
                       : krylsq_matrix_triplets(A, e->rows, e->columns, e->count, e->row, e->column, e->value,
                                                s->flags)) != KRYLSQ_OK)
        status = complain("%s: %s", s->path, krylsq_last_error());
    free(e->row), free(e->column), free(e->value);
    return status;
}

double *dense_copy_of(const krylsq_matrix *M, int64_t parts)
{
    const krylsq_info *info = krylsq_matrix_info(M);
    const double bytes = 8 * (double)info->rows * (double)info->columns * (double)parts;
    double *values = bytes <= krylsq_memory_limit() ? calloc((size_t)bytes + 8, 1) : NULL;
    if (!values) {
        complain("out of memory");
    } else if ((parts == 2 ? krylsq_matrix_get_dense_z(M, (krylsq_complex *)values, info->rows)
                           : krylsq_matrix_get_dense(M, values, info->rows)) != KRYLSQ_OK) {
        complain_of_library();
        free(values);
        return NULL;
    }
    return values;
}

#ifndef KRYLSQ_HAS_ZIP
int read_npz(source *s)
{
    return complain("%s is a zip file, and this program was built without libzip, which .npz needs", s->path);
}
#endif
#ifndef KRYLSQ_HAS_MATIO
int read_mat(source *s)
{
    return complain("%s is a MATLAB file, and this program was built without libmatio", s->path);
}
#endif

/* Only a regular file can be looked at without using it up. */
static bool starts_with(const char *path, const char *magic, const char *later)
{
    char start[128] = "";
    struct stat about;
    FILE *file = stat(path, &about) == 0 && S_ISREG(about.st_mode) ? fopen(path, "rb") : NULL;
    const bool has_bytes = file && fread(start, 1, sizeof start - 1, file) > 0;
    if (file)
        fclose(file);
    return has_bytes && strncmp(start, magic, strlen(magic)) == 0 && strstr(start, later);
}

bool is_one_number(const char *operand, double *value)
{
    char *end = NULL;
    *value = operand ? strtod(operand, &end) : 0;
    return operand && end != operand && !*end;
}

bool has_constant_weight(const arguments *args, double *value)
{
    struct stat about;
    return is_one_number(weights_operand(args), value) && stat(weights_operand(args), &about) != 0;
}

/* A file goes before a column of its name. A.csv:NAME always means the column, also by its number. */
static const char *column_of_weights(const arguments *args)
{
    static const char *const signs_of_a_file[] = {"/",    ":",    ".csv", ".tsv", ".txt",
                                                  ".dat", ".npy", ".mtx", ".gz"};
    const char *name = weights_operand(args);
    const size_t length = strlen(args->operand[0]);
    struct stat about;
    double value = 0;
    if (!name || strcmp(name, "-") == 0 || stat(name, &about) == 0 || is_one_number(name, &value))
        return NULL;
    if (strncmp(name, args->operand[0], length) == 0 && name[length] == ':')
        return name + length + 1;
    for (size_t k = 0; k < sizeof signs_of_a_file / sizeof *signs_of_a_file; k++)
        if (strstr(name, signs_of_a_file[k]))
            return NULL;
    return name;
}

/* Unless one table holds all, its rows must stay in step with another file's, and get the weight 0 later. */
static bool drops_as_it_reads(const source *s, const arguments *args)
{
    double value = 0;
    return args->only_reads || (!args->operand[1] && (!weights_operand(args) || s->weights_column ||
                                                      has_constant_weight(args, &value)));
}

const char *missing_hint(const source *s)
{
    return s->reader && krylsq_reader_contents(s->reader)->is_table
               ? "; --drop-missing drops and counts the rows with missing values"
               : "";
}

static int configure_reader(const source *s, const arguments *args, int64_t rows)
{
    char length[24];
    snprintf(length, sizeof length, "%lld", (long long)rows);
    const setting all[] = {{"variable", s->name},
                           {"rows", rows == UNKNOWN_ROWS ? "unknown"
                                    : rows >= 0          ? length
                                                         : NULL},
                           {"header", args ? args->header : NULL},
                           {"index-column", args ? args->index_column : NULL},
                           {"format", args && rows < 0 ? args->format : NULL},
                           {"response", args && rows < 0 ? args->response : NULL},
                           {"columns", args && rows < 0 ? args->columns : NULL},
                           {"factors", args && rows < 0 ? args->factors : NULL},
                           {"weights", s->weights_column},
                           {"comments", args ? args->comments : NULL},
                           {"missing", !args || !args->drops_missing ? NULL
                                       : drops_as_it_reads(s, args)  ? "drop"
                                                                     : "nan"},
                           {"missing-rows", s->flags ? "yes" : NULL}};
    for (const setting *one = all; one < all + sizeof all / sizeof *all; one++)
        if (one->value && krylsq_reader_set(s->reader, one->name, one->value) != KRYLSQ_OK)
            return complain_of_library();
    return EXIT_SOLVED;
}

void note_skipped(const source *s)
{
    const krylsq_contents *found = krylsq_reader_contents(s->reader);
    const int64_t counts[] = {found->header_rows, found->index_columns, found->empty_rows,
                              found->commented_rows};
    static const char *const names[] = {"header row", "index column", "empty row", "commented-out row"};
    char text[160] = "";
    for (size_t k = 0; k < sizeof counts / sizeof *counts; k++)
        if (counts[k] > 0)
            snprintf(text + strlen(text), sizeof text - strlen(text), "%s%lld %s%s", *text ? ", " : "",
                     (long long)counts[k], names[k], counts[k] > 1 ? "s" : "");
    if (*text)
        note_for_summary(s->path, text);
}

bool is_in_pieces(const source *s)
{
    return s->reader && krylsq_reader_contents(s->reader)->is_in_pieces;
}

/* The operand - is standard input, unless a file has that name. */
int source_start(source *s, const char *operand, const arguments *args, int64_t rows, double memory)
{
    struct stat about;
    const bool is_dash = strcmp(operand, "-") == 0, is_input = is_dash && stat(operand, &about) != 0;
    s->path = strdup(is_input ? "standard input" : is_dash ? "./-" : operand);
    if (!s->path || krylsq_reader_new(&s->reader) != KRYLSQ_OK)
        return complain("out of memory");
    s->flags =
        args && rows < 0 && (args->weights || args->sigma || args->drops_missing) ? KRYLSQ_MISSING_ROWS : 0;
    char *colon = stat(operand, &about) == 0 ? NULL : strrchr(s->path, ':');
    if (colon) {
        *colon = '\0';
        s->name = colon + 1;
    }
    const bool is_zip = !is_input && starts_with(s->path, "PK\3\4", ""),
               is_mat = !is_input && starts_with(s->path, "MATLAB ", "MAT-file");
    if ((is_zip || is_mat) && args && rows < 0 && (args->response || args->columns || args->factors))
        return complain("%s is not a plain table, so its columns cannot be chosen", s->path);
    if (is_zip || is_mat)
        return is_zip ? read_npz(s) : read_mat(s);
    s->weights_column = args && rows < 0 ? column_of_weights(args) : NULL;
    if (configure_reader(s, args, rows) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    krylsq_matrix **b = args && !args->operand[1] && rows < 0 ? &s->b : NULL;
    if (krylsq_reader_start(s->reader, &s->A, b, is_input ? "-" : s->path, memory) != KRYLSQ_OK)
        return complain_of_library();
    if (!is_in_pieces(s))
        note_skipped(s);
    return EXIT_SOLVED;
}

int source_read(source *s, const char *operand, const arguments *args, int64_t rows)
{
    return source_start(s, operand, args, rows, INFINITY);
}

int source_next(source *s)
{
    krylsq_matrix_free(s->A);
    krylsq_matrix_free(s->b);
    return krylsq_reader_next(s->reader, &s->A, &s->b) == KRYLSQ_OK ? EXIT_SOLVED : complain_of_library();
}

void source_free(source *s)
{
    krylsq_matrix_free(s->A);
    krylsq_matrix_free(s->b);
    krylsq_reader_free(s->reader);
    free(s->owned[0]), free(s->owned[1]), free(s->path);
    *s = (source){0};
}
