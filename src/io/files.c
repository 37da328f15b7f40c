/* Reading by content, and writing by extension. */
#include <stdlib.h>

#include "io/formats.h"

static bool is_packed(const input *in)
{
    return after_word(in->bytes, "pk\3\4") ||
           (after_word(in->bytes, "matlab ") && strstr(in->bytes, "MAT-file"));
}

/* It starts with five integers, in either byte order: a type of four decimal digits, the rows, the columns,
 * whether it is complex, and the length of the name that follows, with its NUL. */
static bool is_matlab_4(const input *in)
{
    enum { WORDS = 5, HEADER = 4 * WORDS, LAST_TYPE = 4052, LONGEST_NAME = 256 };
    for (int is_big_endian = 0; in->size > HEADER && is_big_endian < 2; is_big_endian++) {
        int64_t word[WORDS] = {0};
        for (int k = 0; k < HEADER; k++)
            word[k / 4] = 256 * word[k / 4] + (unsigned char)in->bytes[is_big_endian ? k : k ^ 3];
        if (word[0] <= LAST_TYPE && word[3] <= 1 && word[4] > 1 && word[4] <= LONGEST_NAME &&
            (int64_t)strlen(in->bytes + HEADER) + 1 == word[4])
            return true;
    }
    return false;
}

static bool has_own_format(const input *in)
{
    return is_npy(in) || is_matrix_market(in) || is_harwell_boeing(in) || is_octave(in);
}

/* As a table, its sizes and indices would pass for entries. */
static bool lacks_banner(const input *in, const krylsq_reader *how)
{
    const char *slash = strrchr(in->path, '/');
    return !how->as_triplets && !how->as_table &&
           (strstr(slash ? slash : in->path, ".mtx") || strstr(in->bytes, "%%MatrixMarket"));
}

bool is_plain_table(const input *in, const krylsq_reader *how)
{
    return !is_packed(in) && !has_own_format(in) && !lacks_banner(in, how);
}

static int read_any(arena *scratch, input *in, krylsq_reader *how, krylsq_matrix **A, krylsq_matrix **b)
{
    if (is_packed(in))
        return FAIL(
            KRYLSQ_ERROR_FORMAT,
            "%.280s is a zip or MATLAB file; the krylsq program converts .npz and .mat, but not gzipped or "
            "from a pipe, so unpack it to a file first",
            in->path);
    if (is_matlab_4(in))
        return FAIL(KRYLSQ_ERROR_FORMAT,
                    "%.280s is a MATLAB file of version 4, which is not read; save it as version 7",
                    in->path);
    if (!is_npy(in))
        TRY(input_decode(in));
    if (how->variable && !is_octave(in))
        return FAIL(KRYLSQ_ERROR_FORMAT, "%.280s has no named variables", in->path);
    if (chooses_columns(how) && has_own_format(in))
        return FAIL(KRYLSQ_ERROR_FORMAT, "%.280s is not a plain table, so its columns cannot be chosen",
                    in->path);
    if (is_npy(in))
        return read_npy(in, A);
    if (is_octave(in))
        return read_octave(scratch, in, how->variable, A);
    if (is_matrix_market(in))
        return read_matrix_market(scratch, in, A);
    if (is_harwell_boeing(in))
        return read_harwell_boeing(scratch, in, A, b);
    if (lacks_banner(in, how))
        return BAD_LINE(&((cursor){in, in->bytes, 1}), "expected the banner %%%%MatrixMarket");
    TRY(join_quoted_lines(scratch, in));
    return read_table(scratch, in, how, A, b);
}

int read_matrix(input *in, krylsq_reader *how, krylsq_matrix **A, krylsq_matrix **b)
{
    arena scratch = {0};
    TRY(matrix_finish(A, arena_finish(&scratch, read_any(&scratch, in, how, A, b))));
    how->contents.rows = (*A)->info.rows;
    return KRYLSQ_OK;
}

static int read_file(const char *path, int64_t length, krylsq_matrix **A, krylsq_matrix **b)
{
    krylsq_reader how = plain_reader();
    how.rows = length;
    how.as_columns = length != UNSAID;
    const int status = krylsq_reader_read(&how, A, b, path);
    arena_free(&how.of_weights);
    return arena_finish(&how.results, status);
}

int krylsq_matrix_read(krylsq_matrix **A, krylsq_matrix **b, const char *path)
{
    REQUIRE(A);
    *A = NULL;
    if (b)
        *b = NULL;
    return read_file(path, UNSAID, A, b);
}

static int copy_dense(arena *pool, const krylsq_matrix *A, double **values)
{
    const int64_t m = A->info.rows, n = A->info.columns, parts = 1 + A->info.is_complex;
    if (8 * (double)parts * (double)m * (double)n > default_memory_limit())
        return FAIL(KRYLSQ_ERROR_MEMORY,
                    "a %" PRId64 " x %" PRId64 " matrix is too large to hold as a dense array", m, n);
    *values = TAKE(pool, double, parts *m *n);
    TRY(arena_status(pool));
    return A->info.is_complex ? krylsq_matrix_get_dense_z(A, (krylsq_complex *)*values, m)
                              : krylsq_matrix_get_dense(A, *values, m);
}

static int as_columns_of(const krylsq_matrix *given, int64_t length, const char *path, krylsq_matrix **b)
{
    const bool is_row = given->info.rows == 1 && given->info.columns == length;
    if (given->info.rows != length && !is_row)
        return FAIL(KRYLSQ_ERROR_FORMAT,
                    "%.280s is %" PRId64 " x %" PRId64 ", and %" PRId64 " rows are needed", path,
                    given->info.rows, given->info.columns, length);
    if (isnan(given->largest))
        return FAIL(KRYLSQ_ERROR_NOT_FINITE, "%.280s: entry (%" PRId64 ",%" PRId64 ") is NaN or Inf", path,
                    given->bad_row + 1, given->bad_column + 1);
    arena own = {0};
    double *values = NULL;
    const int status = copy_dense(&own, given, &values);
    return status == KRYLSQ_OK
               ? matrix_from_dense(b, KRYLSQ_COLUMN_MAJOR, length, is_row ? 1 : given->info.columns,
                                   given->info.is_complex, values, &own)
               : arena_finish(&own, status);
}

int krylsq_matrix_read_columns(krylsq_matrix **b, int64_t length, const char *path)
{
    krylsq_matrix *given = NULL;
    REQUIRE(b);
    *b = NULL;
    TRY(read_file(path, length, &given, NULL));
    const int status = as_columns_of(given, length, path, b);
    krylsq_matrix_free(given);
    return status;
}

/* A table's format is its separator. */
enum { MATRIX_MARKET = 'm', NPY = 'n' };

static int format_of(const char *path, char *format)
{
    static const struct {
        const char *suffix;
        char format;
    } known[] = {{".mtx", MATRIX_MARKET}, {".mm", MATRIX_MARKET}, {".npy", NPY}, {".csv", ','},
                 {".tsv", '\t'},          {".txt", ' '},          {".dat", ' '}};
    REQUIRE(path);
    const int64_t whole = (int64_t)strlen(path), plain = before_suffix(path, whole, ".gz");
    for (int k = 0; k < COUNT_OF(known); k++)
        if (before_suffix(path, plain < 0 ? whole : plain, known[k].suffix) >= 0) {
            *format = known[k].format;
            return KRYLSQ_OK;
        }
    *format = ' ';
    const file_kind kind = examine_file(path).kind;
    if (kind == CHARACTER_DEVICE || kind == PIPE)
        return KRYLSQ_OK;
    return FAIL(KRYLSQ_ERROR_FILE,
                "%.280s has no extension that names a format: .mtx, .npy, .csv, .tsv, .txt or .dat, and .gz "
                "after any",
                path);
}

int krylsq_check_output(const char *path)
{
    char format = 0;
    output out;
    TRY(format_of(path, &format));
    if (examine_file(path).kind == PIPE) /* opening it would end its reader */
        return KRYLSQ_OK;
    TRY(output_open(&out, path));
    return output_close(&out, false);
}

static int copy_contents(arena *pool, const krylsq_matrix *A, bool sparse, contents *M)
{
    double *value = NULL;
    *M = (contents){.rows = A->info.rows, .columns = A->info.columns, .parts = 1 + A->info.is_complex};
    if (!sparse) {
        TRY(copy_dense(pool, A, &value));
        M->value = value;
        return KRYLSQ_OK;
    }
    int32_t *start = TAKE(pool, int32_t, M->rows + 1), *index = TAKE(pool, int32_t, A->info.entries);
    M->value = value = TAKE(pool, double, A->info.entries * M->parts);
    M->start = start;
    M->index = index;
    TRY(arena_status(pool));
    return A->info.is_complex ? krylsq_matrix_get_csr_z(A, start, index, (krylsq_complex *)value)
                              : krylsq_matrix_get_csr(A, start, index, value);
}

static int write_file(arena *scratch, const krylsq_matrix *A, const char *path)
{
    char format = 0;
    contents M;
    output out;
    REQUIRE(A);
    TRY(format_of(path, &format));
    TRY(copy_contents(scratch, A, format == MATRIX_MARKET && A->info.storage == KRYLSQ_SPARSE, &M));
    TRY(output_open(&out, path));
    if (format == MATRIX_MARKET)
        write_matrix_market(&out, &M);
    else if (format == NPY)
        write_npy(&out, &M);
    else
        write_table(&out, &M, format);
    return output_close(&out, true);
}

int krylsq_matrix_write(const krylsq_matrix *A, const char *path)
{
    arena scratch = {0};
    return arena_finish(&scratch, write_file(&scratch, A, path));
}

int krylsq_write_array(int64_t m, int64_t n, const double *a, int is_complex, const char *path)
{
    krylsq_matrix *A = NULL;
    TRY(matrix_from_dense(&A, KRYLSQ_COLUMN_MAJOR, m, n, is_complex != 0, a, &(arena){0}));
    const int status = krylsq_matrix_write(A, path);
    krylsq_matrix_free(A);
    return status;
}
