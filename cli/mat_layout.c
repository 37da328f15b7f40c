/* libmatio believes the sizes that a file declares, and hands out what lies there, or zeros. So the elements
 * of a version 5 file are first walked through, by MathWorks' "MAT-File Format", with each size checked
 * against its neighbours and each compressed stream against its checksum. */
#include <string.h>
#include <zlib.h>

#include "source.h"

enum { HEADER = 128, TAG = 8, MOST_DEPTH = 64, PIECE = 1 << 14 };
/* The types of elements, the classes of matrices, and a flag. */
enum { INT8 = 1, INT32 = 5, UINT32 = 6, MATRIX = 14, COMPRESSED = 15 };
enum { CELL = 1, STRUCT, OBJECT, CHAR, SPARSE, FUNCTION = 16, OPAQUE, IS_COMPLEX = 0x800 };

typedef struct walk {
    FILE *file;
    bool is_big_endian, is_packed, has_ended;
    int64_t unread; /* of this variable's bytes in the file */
    double bytes;   /* that the variables so far take as doubles */
    char name[128]; /* of this variable */
    bool is_lossy;  /* it has a sparse matrix that libmatio would misread */
    z_stream stream;
    unsigned char packed[PIECE], ignored[PIECE];
} walk;

typedef struct element {
    int64_t type, size;
    unsigned char start[128];
} element;

static int64_t smaller(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

/* Returns how many it got, of at most PIECE. */
static int64_t take_piece(walk *w, unsigned char *to, int64_t count)
{
    if (!w->is_packed) {
        count = (int64_t)fread(to, 1, (size_t)smaller(count, w->unread), w->file);
        w->unread -= count;
        return count;
    }
    w->stream.next_out = to;
    w->stream.avail_out = (uInt)count;
    for (int code = Z_OK; code == Z_OK && w->stream.avail_out > 0;) {
        if (w->stream.avail_in == 0) {
            w->stream.next_in = w->packed;
            w->stream.avail_in = (uInt)fread(w->packed, 1, (size_t)smaller(PIECE, w->unread), w->file);
            w->unread -= w->stream.avail_in;
        }
        code = inflate(&w->stream, Z_NO_FLUSH);
        w->has_ended = code == Z_STREAM_END;
    }
    return count - w->stream.avail_out;
}

static bool skip(walk *w, int64_t count)
{
    for (; count > 0; count -= PIECE)
        if (take_piece(w, w->ignored, smaller(count, PIECE)) < smaller(count, PIECE))
            return false;
    return true;
}

static int64_t word_at(const walk *w, const unsigned char *bytes)
{
    int64_t word = 0;
    for (int k = 0; k < 4; k++)
        word = 256 * word + bytes[w->is_big_endian ? k : 3 - k];
    return word;
}

/* Takes an element from the `left` bytes of its parent; of a matrix, only the tag. */
static bool next_element(walk *w, int64_t *left, element *e)
{
    unsigned char tag[TAG];
    if (*left < TAG || take_piece(w, tag, TAG) < TAG)
        return false;
    *left -= TAG;
    *e = (element){word_at(w, tag), word_at(w, tag + 4), {0}};
    if (e->type >> 16) { /* a small one has its size and its data in the tag */
        *e = (element){e->type & 0xffff, e->type >> 16, {tag[4], tag[5], tag[6], tag[7]}};
        return e->size <= 4 && e->type != MATRIX;
    }
    const int64_t padded = smaller(*left, e->type == MATRIX ? e->size : (e->size + 7) / 8 * 8),
                  kept = smaller(padded, sizeof e->start);
    *left -= padded;
    return e->size <= padded &&
           (e->type == MATRIX || (take_piece(w, e->start, kept) == kept && skip(w, padded - kept)));
}

/* Of each type of numbers: its bytes, the binary digits that it holds exactly, and whether it has a sign and
 * fractions. */
static const struct number_type {
    int width, digits;
    bool has_sign, has_fractions;
} number_types[MATRIX] = {
    [1] = {1, 7, true, false},   [2] = {1, 8, false, false}, [3] = {2, 15, true, false},
    [4] = {2, 16, false, false}, [5] = {4, 31, true, false}, [6] = {4, 32, false, false},
    [7] = {4, 24, true, true},   [9] = {8, 64, true, true},  [12] = {8, 63, true, false},
    [13] = {8, 64, false, false}};

/* Returns how many numbers the next element holds, or -1. `type` may be NULL. */
static double next_numbers(walk *w, int64_t *left, struct number_type *type)
{
    element e;
    if (!next_element(w, left, &e) || e.type >= MATRIX || number_types[e.type].width == 0)
        return -1;
    if (type)
        *type = number_types[e.type];
    return (double)e.size / number_types[e.type].width;
}

/* MATLAB stores each part in the smallest type that holds it. libmatio converts the imaginary parts of a
 * sparse matrix to the type of the real ones. */
static bool check_sparse(walk *w, int64_t *left, bool is_complex, double columns)
{
    struct number_type real = {0}, imaginary = {0};
    const bool has_indices = next_numbers(w, left, NULL) >= 0 && next_numbers(w, left, NULL) == columns + 1;
    const double values = next_numbers(w, left, &real);
    const bool fits =
        has_indices && values >= 0 && (!is_complex || next_numbers(w, left, &imaginary) == values);
    w->is_lossy |= values > 0 && (imaginary.digits > real.digits || imaginary.has_sign > real.has_sign ||
                                  imaginary.has_fractions > real.has_fractions);
    return fits;
}

static double count_fields(walk *w, int64_t *left)
{
    element length, names;
    if (!next_element(w, left, &length) || length.type != INT32 || !next_element(w, left, &names))
        return -1;
    const int64_t each = word_at(w, length.start);
    return names.size == 0 ? 0 : each > 0 && names.size % each == 0 ? (double)names.size / (double)each : -1;
}

static bool check_matrix(walk *w, int64_t left, int depth) /* NOLINT(misc-no-recursion) */
{
    element flags, sides, name, member;
    if (left == 0)
        return true;
    if (depth > MOST_DEPTH || !next_element(w, &left, &flags) || flags.type != UINT32 || flags.size != 8)
        return false;
    const int64_t kind = word_at(w, flags.start) & 0xff;
    const bool is_complex = word_at(w, flags.start) & IS_COMPLEX;
    if (kind >= OPAQUE) /* an instance of a class, which libmatio passes over */
        return kind == OPAQUE && next_element(w, &left, &name) && name.type == INT8 && skip(w, left);
    if (!next_element(w, &left, &sides) || (sides.type != INT32 && sides.type != UINT32) || sides.size < 8 ||
        sides.size % 4 != 0 || sides.size > (int64_t)sizeof sides.start || !next_element(w, &left, &name) ||
        name.type != INT8)
        return false;
    if (depth == 0)
        snprintf(w->name, sizeof w->name, "%.*s", (int)smaller(name.size, sizeof w->name - 1), name.start);
    double count = 1;
    for (int64_t at = kind == SPARSE ? 4 : 0; at < sides.size; at += 4)
        count *= (double)word_at(w, sides.start + at);
    w->bytes += kind == SPARSE ? (double)left : count * (is_complex ? 16 : 8);
    bool fits = w->bytes <= krylsq_memory_limit();
    if (fits && (kind == CELL || kind == STRUCT || kind == FUNCTION)) {
        const int64_t members = (int64_t)(count * (kind == STRUCT ? count_fields(w, &left) : 1));
        fits = members >= 0;
        for (int64_t k = 0; fits && k < members; k++)
            fits = next_element(w, &left, &member) && member.type == MATRIX &&
                   check_matrix(w, member.size, depth + 1);
    } else if (fits && kind == CHAR) {
        fits = next_element(w, &left, &member) && member.type != MATRIX;
    } else if (fits && kind == SPARSE) {
        fits = check_sparse(w, &left, is_complex, count);
    } else if (fits && kind != OBJECT) {
        fits =
            next_numbers(w, &left, NULL) == count && (!is_complex || next_numbers(w, &left, NULL) == count);
    }
    return fits && (depth == 0 || skip(w, left));
}

static bool check_variable(walk *w, const unsigned char tag[TAG])
{
    int64_t unlimited = INT64_MAX;
    element inner = {word_at(w, tag), word_at(w, tag + 4), {0}};
    w->unread = inner.size;
    w->is_packed = inner.type == COMPRESSED;
    w->stream.avail_in = 0;
    bool fits = !w->is_packed || (inflateReset(&w->stream) == Z_OK && next_element(w, &unlimited, &inner));
    fits = fits && inner.type == MATRIX && check_matrix(w, inner.size, 0);
    while (fits && w->is_packed && take_piece(w, w->ignored, PIECE) == PIECE) {
    }
    fits = fits && (!w->is_packed || w->has_ended);
    w->is_packed = false;
    return fits && skip(w, w->unread);
}

bool is_chosen_variable(const source *s, const char *name)
{
    return strlen(name) == strcspn(s->name, ".") && strncmp(name, s->name, strlen(name)) == 0;
}

int check_mat_layout(const source *s, bool *is_hdf5)
{
    unsigned char header[HEADER] = {0}, tag[TAG];
    walk w = {.file = fopen(s->path, "rb")};
    bool fits = w.file && fread(header, 1, HEADER, w.file) == HEADER && inflateInit(&w.stream) == Z_OK;
    w.is_big_endian = header[HEADER - 2] == 'M';
    const int64_t mark = word_at(&w, header + HEADER - 4), letters = 'M' << 8 | 'I',
                  version = (w.is_big_endian ? mark >> 16 : mark & 0xffff);
    *is_hdf5 = version == 0x200;
    fits =
        fits && (w.is_big_endian ? mark & 0xffff : mark >> 16) == letters && (*is_hdf5 || version == 0x100);
    for (size_t got = 0; fits && !*is_hdf5 && (got = fread(tag, 1, TAG, w.file)) > 0 && !w.is_lossy;) {
        fits = got == TAG && check_variable(&w, tag);
        w.is_lossy &= !s->name || is_chosen_variable(s, w.name);
    }
    inflateEnd(&w.stream);
    if (w.file)
        fclose(w.file);
    if (fits && w.is_lossy)
        return complain(
            "%s: %s has a complex sparse matrix whose real parts are stored in a narrower type than its "
            "imaginary parts, which libmatio would cut short; save it as version 7.3, or again with SciPy",
            s->path, w.name);
    return check_declared(s, w.bytes) != EXIT_SOLVED ? EXIT_BAD_INPUT
           : fits                                    ? EXIT_SOLVED
                                                     : complain(DAMAGED_MAT, s->path);
}
