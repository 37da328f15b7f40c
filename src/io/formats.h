/* The readers and writers of matrices. */
#ifndef KRYLSQ_IO_FORMATS_H
#define KRYLSQ_IO_FORMATS_H

#include "io/layout.h"
#include "io/output.h"
#include "solver/matrix.h"

/* Picks the format by content. b may be NULL. */
int read_matrix(input *in, krylsq_reader *how, krylsq_matrix **A, krylsq_matrix **b) INTERNAL(read_matrix);

bool is_npy(const input *in) INTERNAL(is_npy);
bool is_octave(const input *in) INTERNAL(is_octave);
bool is_matrix_market(const input *in) INTERNAL(is_matrix_market);
bool is_harwell_boeing(const input *in) INTERNAL(is_harwell_boeing);
/* For decoded text. */
bool is_plain_table(const input *in, const krylsq_reader *how) INTERNAL(is_plain_table);

typedef struct npy_header {
    char kind; /* b, i, u or f; a complex number is two f */
    int64_t size, parts;
    bool swapped, by_columns;
    int64_t shape[2];
    int64_t data; /* its offset */
} npy_header;

int read_npy(const input *in, krylsq_matrix **A) INTERNAL(read_npy);
/* Its parts: from the start of a file; against the size of the whole; and for the data of some rows. */
int read_npy_header(const input *in, npy_header *h) INTERNAL(read_npy_header);
int check_npy_length(const char *path, const npy_header *h, int64_t file_size) INTERNAL(check_npy_length);
int npy_rows(const npy_header *h, const char *bytes, int64_t rows, krylsq_matrix **A) INTERNAL(npy_rows);

/* Each may leave buffers in `scratch`. */
int read_matrix_market(arena *scratch, const input *in, krylsq_matrix **A) INTERNAL(read_matrix_market);
int read_harwell_boeing(arena *scratch, const input *in, krylsq_matrix **A, krylsq_matrix **b)
    INTERNAL(read_harwell_boeing);
int read_table(arena *scratch, const input *in, krylsq_reader *how, krylsq_matrix **A, krylsq_matrix **b)
    INTERNAL(read_table);
int read_octave(arena *scratch, const input *in, const char *name, krylsq_matrix **A) INTERNAL(read_octave);

/* The entries of a sparse file, with the mirror images that its symmetry implies. */
typedef struct triplets {
    int64_t rows, columns, count;
    int32_t *row, *column;
    double *value;
    bool is_complex;
    int symmetry;
    int side; /* of the diagonal that has had entries: 1, -1 or 0 */
} triplets;

/* Checks the declared sizes against the limits and against `room`, the entries that the file could hold. */
int triplets_reserve(arena *scratch, const cursor *c, int64_t declared, int64_t room, triplets *t)
    INTERNAL(triplets_reserve);
/* Indices count from 1. */
int triplets_add(triplets *t, const cursor *c, int64_t i, int64_t j, const double value[2])
    INTERNAL(triplets_add);
int triplets_finish(const triplets *t, krylsq_matrix **A) INTERNAL(triplets_finish);

/* A copy of a matrix to write: column-major, or compressed rows if `start` is set. */
typedef struct contents {
    int64_t rows, columns;
    int parts; /* doubles to an entry */
    const int32_t *start, *index;
    const double *value;
} contents;

void write_npy(output *out, const contents *M) INTERNAL(write_npy);
void write_matrix_market(output *out, const contents *M) INTERNAL(write_matrix_market);
void write_table(output *out, const contents *M, char separator) INTERNAL(write_table);

#endif
