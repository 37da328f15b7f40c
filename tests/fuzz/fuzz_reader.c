/* One libFuzzer target for each reader: READER names it. What is accepted must be a usable matrix. */
#include <stdlib.h>

#include "io/formats.h"
#include "io/sdpa.h"

enum { MATRIX_MARKET, NPY, HARWELL_BOEING, TABLE, SDPA, OCTAVE };

static bool is_for_this_reader(input *in)
{
    if (READER == NPY || is_npy(in))
        return READER == NPY && is_npy(in);
    return input_decode(in) == KRYLSQ_OK && READER == (is_matrix_market(in)    ? MATRIX_MARKET
                                                       : is_harwell_boeing(in) ? HARWELL_BOEING
                                                       : is_octave(in)         ? OCTAVE
                                                                               : TABLE);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    input in = {.path = "input", .bytes = calloc(size + 1, 1), .size = (int64_t)size};
    krylsq_matrix *A = NULL, *b = NULL;
    krylsq_sdp *sdp = NULL;
    int symmetry = 0;
    int64_t rows = 0, columns = 0;
    if (!in.bytes)
        return 0;
    memcpy(in.bytes, data, size);
    krylsq_reader how = plain_reader(); /* the length picks the settings */
    how.as_columns = size % 2;
    how.rows = how.as_columns ? 3 : UNSAID;
    how.header = size % 7 < 3 ? (int64_t)(size % 7) : UNSAID;
    how.index_column = size % 5 < 2 ? (int)(size % 5) : UNSAID;
    how.as_triplets = size % 11 == 0;
    how.response = READER == TABLE && size % 3 == 0 ? "2" : NULL;
    how.columns = READER == TABLE && size % 9 == 0 ? "a,3" : NULL;
    how.weights = READER == TABLE && size % 4 == 0 ? "1" : NULL;
    how.factors = READER == TABLE && size % 13 < 4 ? "3" : NULL;
    how.missing = (missing_values)(size % 17 % 3);
    how.comments = size % 19 < 6 ? (int)(size % 2) : UNSAID;
    if (READER == SDPA)
        read_sdpa(&in, &sdp);
    else if (is_for_this_reader(&in) && read_matrix(&in, &how, &A, &b) == KRYLSQ_OK &&
             A->info.rows + A->info.columns < 10000 &&
             krylsq_matrix_structure(A, &symmetry, &rows, &columns) != KRYLSQ_OK)
        abort();
    krylsq_matrix_free(A);
    krylsq_matrix_free(b);
    krylsq_sdp_free(sdp);
    arena_free(&how.results);
    arena_free(&how.of_weights);
    free(in.bytes);
    return 0;
}
