/* Rows for the diagonal of an LU factor. */
#include "sparse/cxsparse.h"
#include "sparse/factors.h"
#include "sparse/structure.h"

/* In a pattern this symmetric, a matching would cost more fill than the pivots that it saves from delay. */
static const double NEARLY_SYMMETRIC = 0.6;

static bool keeps_diagonal(const csr *T, const csr *T_adjoint)
{
    int64_t mirrored = 0, on_diagonal = 0;
    for (int64_t i = 0; i < T->rows; i++)
        for (int32_t k = T->start[i], q = T_adjoint->start[i]; k < T->start[i + 1]; k++) {
            while (q < T_adjoint->start[i + 1] && T_adjoint->index[q] < T->index[k])
                q++;
            mirrored += T->index[k] != i && q < T_adjoint->start[i + 1] && T_adjoint->index[q] == T->index[k];
            on_diagonal += T->index[k] == i && T->value[k] != 0;
        }
    return on_diagonal == T->rows ||
           (double)mirrored >= NEARLY_SYMMETRIC * (double)(csr_entries(T) - on_diagonal);
}

/* Each entry beside the largest of its row, and then of its column. */
static void relative_sizes(const csr *T, double *largest, double *size)
{
    for (int64_t i = 0; i < T->rows; i++) {
        double most = DBL_MIN;
        for (int32_t k = T->start[i]; k < T->start[i + 1]; k++)
            most = fmax(most, size[k] = magnitude(T->value[k]));
        for (int32_t k = T->start[i]; k < T->start[i + 1]; k++)
            largest[T->index[k]] = fmax(largest[T->index[k]], size[k] /= most);
    }
    for (int64_t k = 0; k < csr_entries(T); k++)
        size[k] /= fmax(largest[T->index[k]], DBL_MIN);
}

/* The least entry that is matched is made large, by trying only the entries above ever lower floors. */
static int find_matching(arena *scratch, const csr *T, int32_t *matched, int32_t *match_of)
{
    static const double floors[] = {0.5, 0.1, 1e-2, 1e-4, 1e-8, 0};
    const int64_t n = T->rows;
    double *largest = ZEROS(scratch, double, n), *size = TAKE(scratch, double, csr_entries(T));
    const csr large = {n, n, ZEROS(scratch, int32_t, n + 1), TAKE(scratch, int32_t, csr_entries(T)), NULL};
    TRY(arena_status(scratch));
    relative_sizes(T, largest, size);
    for (int level = 0; level < COUNT_OF(floors); level++) {
        for (int64_t i = 0; i < n; i++) {
            large.start[i + 1] = large.start[i];
            for (int32_t k = T->start[i]; k < T->start[i + 1]; k++)
                if (size[k] > floors[level])
                    large.index[large.start[i + 1]++] = T->index[k];
        }
        const cs transposed = transposed_cs(&large);
        int *both = cs_maxtrans(&transposed, 1);
        if (!both)
            return OUT_OF_MEMORY();
        bool is_complete = true;
        for (int64_t j = 0; j < n; j++) {
            is_complete &= (matched[j] = both[j]) >= 0;
            match_of[j] = both[n + j];
        }
        cs_free(both);
        if (is_complete)
            return KRYLSQ_OK;
    }
    return DECLINE("the pattern is singular");
}

int match_rows(arena *pool, const csr *T, const csr *T_adjoint, int32_t **matched, int32_t **match_of)
{
    if (keeps_diagonal(T, T_adjoint))
        return KRYLSQ_OK;
    *matched = TAKE(pool, int32_t, T->rows);
    *match_of = TAKE(pool, int32_t, T->rows);
    TRY(arena_status(pool));
    arena scratch = {0};
    return arena_finish(&scratch, find_matching(&scratch, T, *matched, *match_of));
}
