/* NumPy's .npz, a zip file of .npy arrays; and SciPy's sparse matrices, which are a few such arrays. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <zip.h>

#include "source.h"

/* Deflate cannot shrink anything by more. */
enum { BEST_RATIO = 1040 };

static int read_member(const source *s, zip_t *zip, const char *name, char **bytes, int64_t *size)
{
    zip_stat_t about;
    struct stat file;
    if (zip_stat(zip, name, 0, &about) != 0)
        return complain("%s has no array %s", s->path, name);
    if (check_declared(s, (double)about.size) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    if (about.size / BEST_RATIO > about.comp_size || stat(s->path, &file) != 0 ||
        about.comp_size > (zip_uint64_t)file.st_size)
        return complain("%s: %s declares more bytes than the file can hold", s->path, name);
    zip_file_t *member = zip_fopen(zip, name, 0);
    *bytes = member ? calloc(about.size + 1, 1) : NULL;
    *size = (int64_t)about.size;
    /* The second read meets the end, where the checksum is compared. */
    const bool is_whole =
        *bytes && zip_fread(member, *bytes, about.size) == *size && zip_fread(member, *bytes + *size, 1) == 0;
    if (member)
        zip_fclose(member);
    return is_whole ? EXIT_SOLVED : complain("%s: %s is damaged, or too large for the memory", s->path, name);
}

static int read_array(const source *s, zip_t *zip, const char *name, krylsq_matrix **A)
{
    char *bytes = NULL;
    int64_t size = 0;
    int status = read_member(s, zip, name, &bytes, &size);
    if (status == EXIT_SOLVED && (size < 6 || !bytes || memcmp(bytes, "\x93NUMPY", 6) != 0))
        status = complain("%s: %s is not a NumPy array", s->path, name);
    if (status == EXIT_SOLVED && krylsq_reader_decode(s->reader, A, NULL, name, bytes, size) != KRYLSQ_OK)
        status = complain("%s: %s", s->path, krylsq_last_error());
    free(bytes);
    return status;
}

typedef struct numbers {
    double *at;
    int64_t rows, count, parts;
} numbers;

static bool read_numbers(const source *s, zip_t *zip, const char *name, numbers *out)
{
    krylsq_matrix *M = NULL;
    if (read_array(s, zip, name, &M) == EXIT_SOLVED) {
        const krylsq_info *info = krylsq_matrix_info(M);
        *out = (numbers){dense_copy_of(M, 1 + info->is_complex), info->rows, info->rows * info->columns,
                         1 + info->is_complex};
    }
    krylsq_matrix_free(M);
    return out->at != NULL;
}

static int32_t as_index(double value)
{
    return value >= 0 && value < INT32_MAX && value == floor(value) ? (int32_t)value : -1;
}

/* `parts` are the shape, the values, and the one or two arrays of indices. */
static bool place_entries(const char *format, const numbers *parts, entries *e)
{
    const numbers data = parts[1], first = parts[2], second = parts[3];
    const bool by_rows = strcmp(format, "csr") == 0, is_listed = strcmp(format, "coo") == 0,
               by_diagonals = strcmp(format, "dia") == 0;
    const int64_t lines = by_rows ? e->rows : e->columns;
    if (by_diagonals
            ? first.count != data.rows
            : first.count != data.count || (is_listed ? second.count != data.count
                                                      : second.count != lines + 1 || second.at[0] != 0 ||
                                                            second.at[lines] > (double)data.count))
        return false;
    for (int64_t k = 0, line = 0; k < data.count; k++) {
        for (; !by_diagonals && !is_listed && line < lines && second.at[line + 1] <= (double)k; line++)
            if (second.at[line + 1] < second.at[line])
                return false;
        const int64_t across = k / data.rows;
        const double j = by_diagonals ? (double)across
                         : is_listed  ? second.at[k]
                         : by_rows    ? first.at[k]
                                      : (double)line,
                     i = by_diagonals ? j - first.at[k % data.rows]
                         : by_rows    ? (double)line
                                      : first.at[k];
        if (by_diagonals ? i < 0 || i >= (double)e->rows || j >= (double)e->columns
                         : !is_listed && line == lines)
            continue;
        e->row[e->count] = as_index(i);
        e->column[e->count] = as_index(j);
        memcpy(e->value + e->parts * e->count++, data.at + e->parts * k, (size_t)e->parts * sizeof *e->value);
    }
    return true;
}

static int read_sparse(source *s, zip_t *zip)
{
    char format[4] = "", *bytes = NULL;
    int64_t size = 0;
    int status = read_member(s, zip, "format.npy", &bytes, &size);
    for (int64_t k = size - 1, place = 2; status == EXIT_SOLVED && bytes && k >= 0 && place >= 0; k--)
        if (bytes[k]) /* its three letters end the array, in bytes or in wide characters */
            format[place--] = bytes[k];
    free(bytes);
    const bool is_listed = strcmp(format, "coo") == 0, by_diagonals = strcmp(format, "dia") == 0;
    if (status != EXIT_SOLVED ||
        (!is_listed && !by_diagonals && strcmp(format, "csr") != 0 && strcmp(format, "csc") != 0))
        return complain("%s: only the sparse formats csr, csc, coo and dia are read; save it with tocsr()",
                        s->path);
    const char *const names[] = {"shape.npy", "data.npy",
                                 is_listed      ? "row.npy"
                                 : by_diagonals ? "offsets.npy"
                                                : "indices.npy",
                                 is_listed      ? "col.npy"
                                 : by_diagonals ? "offsets.npy"
                                                : "indptr.npy"};
    numbers parts[4] = {{0}};
    entries e = {0};
    bool has_all = true;
    for (int k = 0; k < 4 && has_all; k++)
        has_all = read_numbers(s, zip, names[k], &parts[k]);
    if (has_all && parts[0].count == 2) {
        e = (entries){as_index(parts[0].at[0]), as_index(parts[0].at[1]), .parts = parts[1].parts};
        status = entries_reserve(s, &e, parts[1].count);
    }
    if (status == EXIT_SOLVED && !(has_all && e.row && place_entries(format, parts, &e)))
        status =
            has_all ? complain("%s: the arrays of the sparse matrix do not agree", s->path) : EXIT_BAD_INPUT;
    for (int k = 0; k < 4; k++)
        free(parts[k].at);
    return entries_finish(s, &e, status, &s->A);
}

static int read_chosen(source *s, zip_t *zip)
{
    char names[400] = "", member[300];
    const zip_int64_t count = zip_get_num_entries(zip, 0);
    if (!s->name && zip_name_locate(zip, "format.npy", 0) >= 0 && zip_name_locate(zip, "shape.npy", 0) >= 0)
        return read_sparse(s, zip);
    for (zip_int64_t k = 0; k < count; k++) {
        const char *name = zip_get_name(zip, (zip_uint64_t)k, 0),
                   *suffix = name ? strstr(name, ".npy") : NULL;
        if (!suffix)
            return complain("%s is a zip file, and not NumPy's .npz; save the data as CSV", s->path);
        snprintf(member, sizeof member, "%.*s", (int)(suffix - name), name);
        if (s->name ? strcmp(member, s->name) == 0 : count == 1)
            return read_array(s, zip, name, &s->A);
        snprintf(names + strlen(names), sizeof names - strlen(names), "%s%.60s", k ? ", " : "", member);
    }
    return complain("%s holds the arrays %s; pick one as %s:NAME", s->path, names, s->path);
}

int read_npz(source *s)
{
    zip_t *zip = zip_open(s->path, ZIP_RDONLY, NULL);
    if (!zip)
        return complain("%s is a zip file that is damaged or cut short", s->path);
    const int status = read_chosen(s, zip);
    zip_discard(zip);
    return status;
}
