/* A file of columns whose rows are handed out in step with those of A. Functions return an exit status. */
#ifndef KRYLSQ_CLI_FEED_H
#define KRYLSQ_CLI_FEED_H

#include "source.h"

typedef struct feed {
    source file;            /* its path is NULL if there is none */
    krylsq_complex *values; /* of the piece at hand, by columns */
    int64_t rows, columns;  /* of that piece */
    int64_t used, total;    /* rows handed out: of the piece, and of the file */
    bool is_complex;        /* so far */
} feed;

int feed_open(feed *f, const char *operand, const arguments *args, double memory);
/* Fills up to `rows` rows of `to`, which is packed by columns, and counts them in *taken. */
int feed_take(feed *f, int64_t rows, krylsq_complex *to, int64_t *taken);
bool feed_can_rewind(const feed *f);
int feed_rewind(feed *f);
void feed_free(feed *f);

#endif
