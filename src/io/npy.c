/* NumPy's .npy: a magic string, a Python dictionary as text, and the raw array. */
#include <stdio.h>

#include "io/formats.h"

#define BAD_NPY(in, ...)                                                                                     \
    (set_message(__VA_ARGS__), FAIL(KRYLSQ_ERROR_FORMAT, "%.280s: %s", (in)->path, krylsq_last_error()))

static const char MAGIC[] = "\x93NUMPY";
/* A file in pieces can have more rows than a stored matrix. */
static const int64_t MOST_ROWS = (int64_t)1 << 48;
enum { MAGIC_LENGTH = sizeof MAGIC - 1, LONGEST_HEADER = 4096 };

bool is_npy(const input *in)
{
    return in->size >= MAGIC_LENGTH && memcmp(in->bytes, MAGIC, MAGIC_LENGTH) == 0;
}

static bool host_is_little_endian(void)
{
    const uint16_t one = 1;
    return *(const unsigned char *)&one == 1;
}

static const char *value_of(const char *dictionary, const char *key)
{
    const char *at = strstr(dictionary, key), *colon = at ? strchr(at, ':') : NULL;
    return colon ? after_blanks(colon + 1) : "";
}

static int parse_type(const input *in, const char *text, npy_header *h)
{
    if (*text == '\'' || *text == '"') {
        text++;
        h->swapped = *text == (host_is_little_endian() ? '>' : '<');
        text += *text && strchr("<>|=", *text);
        h->parts = *text == 'c' ? 2 : 1;
        h->kind = (char)(*text == 'c' ? 'f' : *text);
        if (*text && strchr("biufc", *text) && parse_integer(text + 1, &h->size) && h->size % h->parts == 0)
            h->size /= h->parts;
        else
            h->size = 0;
    }
    if ((h->size == 1 && h->kind != 'f') || h->size == 2 || h->size == 4 || h->size == 8 ||
        (h->kind == 'f' && h->size == (int64_t)sizeof(long double)))
        return KRYLSQ_OK;
    return BAD_NPY(in, "the array is not of a plain numeric type; convert it with astype(float)");
}

static int parse_shape(const input *in, const char *text, npy_header *h)
{
    h->shape[0] = h->shape[1] = 1;
    if (*text != '(')
        return BAD_NPY(in, "the header has no shape");
    text = after_blanks(text + 1);
    for (int axis = 0; *text != ')'; axis++) {
        if (axis == 2)
            return BAD_NPY(in, "the array has more than two dimensions");
        text = parse_integer(text, &h->shape[axis]);
        if (!text || h->shape[axis] < 0 || h->shape[axis] >= (axis == 0 ? MOST_ROWS : INT32_MAX))
            return BAD_NPY(in, "the shape is damaged, or too large");
        text += strspn(text, "L, ");
    }
    if (min64(h->shape[0], h->shape[1]) == 0 && max64(h->shape[0], h->shape[1]) > 1 << 24)
        return BAD_NPY(in, "the shape is too large for an empty array");
    return KRYLSQ_OK;
}

int read_npy_header(const input *in, npy_header *h)
{
    const unsigned char *b = (const unsigned char *)in->bytes;
    if (in->size < 12 || b[MAGIC_LENGTH] < 1 || b[MAGIC_LENGTH] > 3)
        return BAD_NPY(in, "the .npy header is cut short, or of an unknown version");
    const int64_t start = b[MAGIC_LENGTH] == 1 ? 10 : 12;
    const int64_t length = b[8] | b[9] << 8 | (start == 12 ? (int64_t)b[10] << 16 | (int64_t)b[11] << 24 : 0);
    char dictionary[LONGEST_HEADER + 1] = {0};
    if (start + length > in->size)
        return BAD_NPY(in, "the .npy header is cut short");
    memcpy(dictionary, b + start, (size_t)min64(length, LONGEST_HEADER));
    h->data = start + length;
    const char *order = value_of(dictionary, "fortran_order");
    h->by_columns = after_word(order, "true") != NULL;
    if (!h->by_columns && !after_word(order, "false"))
        return BAD_NPY(in, "the header has no fortran_order");
    TRY(parse_type(in, value_of(dictionary, "descr"), h));
    TRY(parse_shape(in, value_of(dictionary, "shape"), h));
    h->by_columns &= h->shape[1] > 1;
    return KRYLSQ_OK;
}

static double from_half(uint16_t bits)
{
    const int exponent = bits >> 10 & 31, fraction = bits & 1023;
    const double size = exponent == 31 ? (fraction ? NAN : INFINITY)
                        : exponent     ? ldexp(1024 + fraction, exponent - 25)
                                       : ldexp(fraction, -24);
    return bits >> 15 ? -size : size;
}

static double convert(const npy_header *h, const char *from)
{
    union {
        char bytes[sizeof(long double)];
        uint8_t u1;
        uint16_t u2;
        uint32_t u4;
        uint64_t u8;
        int8_t i1;
        int16_t i2;
        int32_t i4;
        int64_t i8;
        float f4;
        double f8;
        long double longest;
    } v = {{0}};
    for (int64_t k = 0; k < h->size; k++)
        v.bytes[k] = from[h->swapped ? h->size - 1 - k : k];
    if (h->kind == 'f')
        return h->size == 2 ? from_half(v.u2) : h->size == 4 ? v.f4 : h->size == 8 ? v.f8 : (double)v.longest;
    if (h->kind == 'i')
        return h->size == 1   ? (double)v.i1
               : h->size == 2 ? (double)v.i2
               : h->size == 4 ? (double)v.i4
                              : (double)v.i8;
    return h->size == 1   ? (double)v.u1
           : h->size == 2 ? (double)v.u2
           : h->size == 4 ? (double)v.u4
                          : (double)v.u8;
}

int check_npy_length(const char *path, const npy_header *h, int64_t file_size)
{
    const double needed = (double)h->shape[0] * (double)(h->shape[1] * h->parts * h->size);
    return needed == (double)(file_size - h->data)
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_ERROR_FORMAT,
                      "%.280s: the header declares %.0f bytes of data, and the file holds %" PRId64, path,
                      needed, file_size - h->data);
}

int npy_rows(const npy_header *h, const char *bytes, int64_t rows, krylsq_matrix **A)
{
    const int64_t count = rows * h->shape[1] * h->parts;
    arena own = {0};
    double *a = TAKE(&own, double, count);
    TRY(arena_status(&own));
    if (h->kind == 'f' && h->size == sizeof(double) && !h->swapped)
        memcpy(a, bytes, (size_t)count * sizeof *a);
    else
        for (int64_t k = 0; k < count; k++)
            a[k] = convert(h, bytes + k * h->size);
    return matrix_from_dense(A, h->by_columns || h->shape[1] == 1 ? KRYLSQ_COLUMN_MAJOR : KRYLSQ_ROW_MAJOR,
                             rows, h->shape[1], h->parts == 2, a, &own);
}

int read_npy(const input *in, krylsq_matrix **A)
{
    npy_header h = {0};
    TRY(read_npy_header(in, &h));
    TRY(check_npy_length(in->path, &h, in->size));
    return npy_rows(&h, in->bytes + h.data, h.shape[0], A);
}

/* One column is written as a vector. */
void write_npy(output *out, const contents *M)
{
    enum { LENGTH = 128, START = 10 };
    char text[LENGTH], columns[24] = "";
    if (M->columns != 1)
        snprintf(columns, sizeof columns, " %" PRId64, M->columns);
    const int used = snprintf(text, sizeof text,
                              "%s....{'descr': '%c%s', 'fortran_order': %s, 'shape': (%" PRId64 ",%s), }",
                              MAGIC, host_is_little_endian() ? '<' : '>', M->parts == 2 ? "c16" : "f8",
                              M->columns != 1 ? "True" : "False", M->rows, columns);
    memset(text + used, ' ', (size_t)(LENGTH - used));
    memcpy(text + MAGIC_LENGTH, (const char[]){1, 0, LENGTH - START, 0}, 4);
    text[LENGTH - 1] = '\n';
    put_bytes(out, text, LENGTH);
    put_bytes(out, M->value, M->rows * M->columns * M->parts * (int64_t)sizeof(double));
}
