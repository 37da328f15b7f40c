/* The libFuzzer target for the program's readers of .npz and .mat: READER names one. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "source.h"

static char path[] = "/tmp/krylsq-fuzz-XXXXXX";

static void remove_input(void)
{
    unlink(path);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const names[] = {NULL, "A", "Problem.b"};
    static int file = -1;
    if (size >= 128 && data[124] + data[125] == 2) /* version 7.3, which HDF5 parses */
        return 0;
    if (file < 0 && ((file = mkstemp(path)) < 0 || atexit(remove_input) != 0))
        abort();
    if (pwrite(file, data, size, 0) != (ssize_t)size || ftruncate(file, (off_t)size) != 0)
        abort();
    for (size_t k = 0; k < sizeof names / sizeof *names; k++) {
        source s = {.path = strdup(path), .name = names[k]};
        int symmetry = 0;
        int64_t rows = 0, columns = 0;
        if (s.path && krylsq_reader_new(&s.reader) == KRYLSQ_OK && READER(&s) == EXIT_SOLVED) {
            const krylsq_info *info = krylsq_matrix_info(s.A);
            if (info->rows + info->columns < 10000 &&
                krylsq_matrix_structure(s.A, &symmetry, &rows, &columns) != KRYLSQ_OK)
                abort();
        }
        source_free(&s);
    }
    return 0;
}
