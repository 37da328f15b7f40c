/* Files that appear whole or not at all: written beside their place, then renamed into it. */
#ifndef KRYLSQ_IO_OUTPUT_H
#define KRYLSQ_IO_OUTPUT_H

#include <zlib.h>

#include "core/status.h"
#include "core/system.h"

typedef struct output {
    const char *path;
    char target[LONGEST_PATH], temporary[LONGEST_PATH + 32]; /* no temporary for a device or a pipe */
    int descriptor;
    gzFile file;
    int error; /* the first errno */
} output;

/* Gzipped if the path ends in .gz. */
int output_open(output *out, const char *path) INTERNAL(output_open);
/* Puts the file in place, or removes it after an error or if it is not `wanted`. */
int output_close(output *out, bool wanted) INTERNAL(output_close);

void put_bytes(output *out, const void *bytes, int64_t count) INTERNAL(put_bytes);
void put_text(output *out, const char *text) INTERNAL(put_text);
void put_real(output *out, double value) INTERNAL(put_real);

/* The length of `path` without `suffix`, which is in lower case, or -1 if it does not end so. */
int64_t before_suffix(const char *path, int64_t length, const char *suffix) INTERNAL(before_suffix);

#endif
