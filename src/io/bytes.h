/* The bytes of a file or of standard input, unpacked if they are gzipped, through a window of bounded size.
 */
#ifndef KRYLSQ_IO_BYTES_H
#define KRYLSQ_IO_BYTES_H

#include <stdio.h>

#include "core/status.h"

typedef struct byte_window {
    const char *path;
    FILE *file;
    struct inflater *gzip; /* NULL for plain bytes */
    int64_t file_size;     /* -1 unless it is a regular file, which can be opened again */
    char *bytes;           /* from malloc, with a NUL after the last */
    int64_t start, size, capacity;
    bool is_at_end; /* no more will come than it holds */
} byte_window;

/* A path of NULL is standard input. Close it whatever the status. */
int window_open(const char *path, byte_window *w) INTERNAL(window_open);
void window_close(byte_window *w) INTERNAL(window_close);
/* Reads until it holds `wanted` bytes, or all that are left. */
int window_fill(byte_window *w, int64_t wanted) INTERNAL(window_fill);
/* Reads to the end, within the default memory-limit, and hands over the bytes. None may have been used yet.
 */
int window_take_all(byte_window *w, char **bytes, int64_t *size) INTERNAL(window_take_all);
/* From that place in a regular file, as it is on the disk. */
int window_read_at(byte_window *w, int64_t offset, int64_t count, char *to) INTERNAL(window_read_at);
/* Of a regular file; else NaN. */
double window_share_read(const byte_window *w) INTERNAL(window_share_read);

static inline int64_t window_length(const byte_window *w)
{
    return w->size - w->start;
}

#endif
