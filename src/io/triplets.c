#include "io/formats.h"

/* Rows and columns cost memory even when empty, so a small file cannot claim any number of them. */
enum { FREE_DIMENSION = 1 << 24, DIMENSION_PER_ENTRY = 16 };

int triplets_reserve(arena *scratch, const cursor *c, int64_t declared, int64_t room, triplets *t)
{
    const int64_t copies = t->symmetry == KRYLSQ_GENERAL ? 1 : 2;
    if (t->rows < 0 || t->columns < 0 || declared < 0)
        return BAD_LINE(c, "a size is negative");
    if (max64(t->rows, t->columns) >= INT32_MAX || declared >= INT32_MAX / copies)
        return BAD_LINE(c, "the declared size is too large: a sparse matrix has 32-bit indices");
    if (declared > room + 1024) /* a small shortfall is reported at the line where it shows */
        return BAD_LINE(c, "%" PRId64 " entries are declared, more than the file can hold", declared);
    if (max64(t->rows, t->columns) > FREE_DIMENSION + DIMENSION_PER_ENTRY * declared)
        return BAD_LINE(
            c, "the declared size is too large: the limit on rows and columns is 2^24 and 16 for each entry");
    if (copies == 2 && t->rows != t->columns)
        return BAD_LINE(c, "a matrix with a symmetry must be square");
    t->row = TAKE(scratch, int32_t, copies * declared);
    t->column = TAKE(scratch, int32_t, copies * declared);
    t->value = TAKE(scratch, double, copies *declared *(1 + t->is_complex));
    return arena_status(scratch);
}

static void append(triplets *t, int64_t i, int64_t j, double re, double im)
{
    t->row[t->count] = (int32_t)(i - 1);
    t->column[t->count] = (int32_t)(j - 1);
    t->value[t->count * (1 + t->is_complex)] = re;
    if (t->is_complex)
        t->value[2 * t->count + 1] = im;
    t->count++;
}

int triplets_add(triplets *t, const cursor *c, int64_t i, int64_t j, const double value[2])
{
    if (i < 1 || i > t->rows || j < 1 || j > t->columns)
        return BAD_LINE(c,
                        "entry (%" PRId64 ",%" PRId64 ") is outside the %" PRId64 " x %" PRId64
                        " matrix; indices count from 1",
                        i, j, t->rows, t->columns);
    append(t, i, j, value[0], value[1]);
    if (t->symmetry == KRYLSQ_GENERAL || i == j)
        return KRYLSQ_OK;
    if (t->side == (i > j ? -1 : 1)) /* mirroring both would double them */
        return BAD_LINE(
            c, "a symmetric file lists one triangle, and this one has entries in both; call it general");
    t->side = i > j ? 1 : -1;
    append(t, j, i, t->symmetry == KRYLSQ_SKEW_SYMMETRIC ? -value[0] : value[0],
           t->symmetry == KRYLSQ_SYMMETRIC ? value[1] : -value[1]);
    return KRYLSQ_OK;
}

int triplets_finish(const triplets *t, krylsq_matrix **A)
{
    return matrix_from_triplets(A, t->rows, t->columns, t->count, t->row, t->column, t->is_complex, t->value,
                                0);
}
