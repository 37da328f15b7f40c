/* A checksum of the arrays that a solve reads. Each word is mixed with a key for its place, and the results
 * are added, so the sum does not depend on how threads share the work. No index is followed. */
#include "core/parallel.h"
#include "solver/matrix.h"

typedef struct checksum_job {
    const char *bytes;
    int64_t lines, words, stride; /* words have eight bytes, and so have the units of the stride */
    uint64_t sums[MAX_PARTS];
} checksum_job;

/* The product of the two halves carries a change of any bit, such as the sign, into the others. */
static inline uint64_t mixed(uint64_t word, uint64_t key)
{
    const uint64_t keyed = word ^ key;
    return word + (keyed & UINT32_MAX) * (keyed >> 32);
}

static const uint64_t KEY_STEP = 0x9e3779b97f4a7c15U; /* 2⁶⁴ over the golden ratio */

static void sum_part(void *context, int part, int parts)
{
    checksum_job *job = context;
    const range mine = share_of(job->lines * job->words, part, parts);
    uint64_t sum = 0;
    for (int64_t k = mine.begin, count = 0; k < mine.end; k += count) {
        const char *at = job->bytes + (k / job->words * job->stride + k % job->words) * 8;
        uint64_t key = (uint64_t)k * KEY_STEP, word = 0;
        count = min64(mine.end - k, job->words - k % job->words);
        for (int64_t i = 0; i < count; i++) {
            memcpy(&word, at + 8 * i, sizeof word);
            sum += mixed(word, key += KEY_STEP);
        }
    }
    job->sums[part] = sum;
}

static uint64_t sum_of_words(const void *bytes, int64_t lines, int64_t words, int64_t stride)
{
    const bool is_packed = words == stride;
    checksum_job job = {bytes, is_packed ? 1 : lines, is_packed ? lines * words : words, .stride = stride};
    const int parts = parts_for(lines * words);
    uint64_t sum = 0;
    run_parts(parts, sum_part, &job);
    for (int part = 0; part < parts; part++)
        sum += job.sums[part];
    return sum;
}

static uint64_t sum_of_indices(const int32_t *index, int64_t count)
{
    return sum_of_words(index, 1, count / 2, 0) + (count % 2 ? (uint32_t)index[count - 1] * KEY_STEP : 0);
}

int krylsq_matrix_checksum(const krylsq_matrix *A, uint64_t *checksum)
{
    REQUIRE(A);
    REQUIRE(checksum);
    if (A->info.storage == KRYLSQ_MATRIX_FREE)
        return FAIL(KRYLSQ_ERROR_UNSUPPORTED, "a matrix-free A has no entries to sum");
    TRY(A->bad_row < 0 ? matrix_check_finite(A) : KRYLSQ_OK);
    const arrays *a = &A->stored;
    const int64_t parts = 1 + A->info.is_complex, entries = A->info.entries;
    *checksum = A->info.storage == KRYLSQ_DENSE
                    ? sum_of_words(a->values, a->lines, parts * a->line_length, parts * a->stride)
                    : sum_of_words(a->values, 1, parts * entries, 0) + 3 * sum_of_indices(a->index, entries) +
                          5 * sum_of_indices(a->start, a->lines + 1);
    return KRYLSQ_OK;
}
