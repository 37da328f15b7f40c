/* Reading a matrix from any file that the program knows. Functions return an exit status. */
#ifndef KRYLSQ_CLI_SOURCE_H
#define KRYLSQ_CLI_SOURCE_H

#include "cli.h"

static const int64_t UNKNOWN_ROWS = INT64_MAX;

typedef struct source {
    krylsq_matrix *A, *b; /* b: the file's own right-hand sides, or NULL */
    krylsq_reader *reader;
    double *owned[2];           /* arrays that A and b borrow */
    char *path;                 /* without :NAME */
    const char *name;           /* or NULL */
    const char *weights_column; /* of this table, if it holds the weights or sigma; else NULL */
    int flags;                  /* KRYLSQ_MISSING_ROWS for the A of a weighted fit; else 0 */
} source;

/* With rows ≥ 0 it holds columns of that length. The flags of `args` apply unless that is NULL. */
int source_read(source *s, const char *operand, const arguments *args, int64_t rows);
/* The same, but a file that is too large for `memory` bytes may give only its first piece. Then `rows` may be
 * UNKNOWN_ROWS. */
int source_start(source *s, const char *operand, const arguments *args, int64_t rows, double memory);
/* s->A is NULL after the last piece. */
int source_next(source *s);
bool is_in_pieces(const source *s);
static inline const char *weights_operand(const arguments *args)
{
    return args->weights ? args->weights : args->sigma;
}

bool is_one_number(const char *operand, double *value);
/* Whether --weights or --sigma is one number for all rows. */
bool has_constant_weight(const arguments *args, double *value);
/* What to add to an error about its NaN. */
const char *missing_hint(const source *s);
/* Notes its header and the like for the summary. */
void note_skipped(const source *s);
/* Gives s->A a first column of ones. */
int add_intercept(source *s);
void source_free(source *s);
/* A column-major copy with `parts` doubles to an entry, from malloc; NULL after a complaint. */
double *dense_copy_of(const krylsq_matrix *M, int64_t parts);

/* For the readers of packed files. */
int read_npz(source *s);
int read_mat(source *s);
#define DAMAGED_MAT "%s is a MATLAB file that is damaged or cut short"
int check_mat_layout(const source *s, bool *is_hdf5);
/* Whether s->name is this, or a field of it. */
bool is_chosen_variable(const source *s, const char *name);
int check_declared(const source *s, double bytes);

typedef struct entries {
    int64_t rows, columns, count, parts;
    int32_t *row, *column;
    double *value;
} entries;

int entries_reserve(const source *s, entries *e, int64_t room);
/* Makes the matrix if `status` is a success, and frees the arrays. */
int entries_finish(const source *s, entries *e, int status, krylsq_matrix **A);

#endif
