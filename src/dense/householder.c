#include "dense/householder.h"

#include "backend/factor.h"
#include "core/parallel.h"
#include "dense/blas.h"
#include "dense/kernels.h"

enum { PANEL = 64 };

static void reflect_vector(const reflectors *Q, bool adjoint, scalar *x)
{
    const dense_kernel_table *kernels = dense_kernels();
    for (int64_t done = 0; done < Q->V.columns; done++) {
        const int64_t j = adjoint ? done : Q->V.columns - 1 - done, below = Q->V.rows - j - 1;
        const scalar *v = entry(Q->V, j, j) + 1;
        const scalar weight =
            (adjoint ? conjugate(Q->tau[j]) : Q->tau[j]) * (x[j] + kernels->dot(below, v, x + j + 1));
        x[j] -= weight;
        kernels->linear(below, -weight, v, 1, x + j + 1, x + j + 1);
    }
}

typedef struct rotation_job {
    const reflectors *Q;
    bool adjoint;
    block C;
} rotation_job;

static void rotation_part(void *context, int part, int parts)
{
    const rotation_job *job = context;
    for (int64_t j = part; j < job->C.columns; j += parts)
        reflect_vector(job->Q, job->adjoint, column_of(job->C, j));
}

void apply_reflectors(const reflectors *Q, bool adjoint, block C)
{
    enum { FEWEST_FOR_BLOCKS = 8 };
    const int64_t count = Q->V.columns, panels = (count + PANEL - 1) / PANEL;
    if (count == 0 || C.columns == 0)
        return;
    if (!Q->work || C.columns < FEWEST_FOR_BLOCKS) {
        run_parts((int)min64(C.columns, parts_for(C.rows * count * C.columns)), rotation_part,
                  &(rotation_job){Q, adjoint, C});
        return;
    }
    for (int64_t first = 0; first < C.columns; first += FACTOR_WIDTH)
        for (int64_t done = 0; done < panels; done++) {
            const int64_t j = PANEL * (adjoint ? done : panels - 1 - done), width = min64(PANEL, count - j);
            larfb(sub_block(Q->V, j, j, Q->V.rows - j, width), some_columns(Q->triangles, j, width), adjoint,
                  sub_block(C, j, first, Q->V.rows - j, min64(FACTOR_WIDTH, C.columns - first)), Q->work);
        }
}

/* With G = Vᴴ V, column j of T is -tau_j T G_j above its diagonal entry tau_j. */
void form_triangle(block V, const scalar *tau, block T)
{
    const int64_t k = V.columns;
    gemm(1, some_rows(V, k, V.rows - k), true, some_rows(V, k, V.rows - k), false, 0, T);
    for (int64_t j = 0; j < k; j++) {
        for (int64_t i = 0; i < j; i++)
            *entry(T, i, j) =
                -tau[j] * (*entry(T, i, j) + conjugate(*entry(V, j, i)) +
                           dense_kernels()->dot(k - j - 1, entry(V, j + 1, i), entry(V, j + 1, j)));
        trmv(sub_block(T, 0, 0, j, j), UPPER, false, column_of(T, j));
        *entry(T, j, j) = tau[j];
    }
}

int block_reflectors(arena *pool, reflectors *Q)
{
    const bool is_known = Q->triangles.at != NULL;
    if (!is_known)
        Q->triangles = take_block(pool, PANEL, Q->V.columns);
    scalar *work = TAKE(pool, scalar, (int64_t)PANEL * FACTOR_WIDTH);
    TRY(arena_status(pool));
    for (int64_t j = 0; !is_known && j < Q->V.columns; j += PANEL) {
        const int64_t width = min64(PANEL, Q->V.columns - j);
        form_triangle(sub_block(Q->V, j, j, Q->V.rows - j, width), Q->tau + j,
                      sub_block(Q->triangles, 0, j, width, width));
    }
    Q->work = work;
    return KRYLSQ_OK;
}

typedef struct reflect_job {
    block M;
    const scalar *v;
    scalar tau;
    double *squares;
} reflect_job;

static void reflect_part(void *context, int part, int parts)
{
    const reflect_job *job = context;
    const range mine = share_of(job->M.columns, part, parts);
    dense_kernels()->reflect(some_columns(job->M, mine.begin, mine.end - mine.begin), job->v, job->tau,
                             job->squares + mine.begin);
}

scalar reflect_column(block W, int64_t k, double *squares)
{
    scalar *v = entry(W, k, k);
    const scalar tau = larfg(W.rows - k, v), diagonal = v[0];
    const block rest = sub_block(W, k, k + 1, W.rows - k, W.columns - k - 1);
    v[0] = 1;
    run_parts(parts_for(rest.rows * rest.columns), reflect_part,
              &(reflect_job){rest, v, conjugate(tau), squares + k + 1});
    v[0] = diagonal;
    return tau;
}

int householder_qr(arena *pool, block M, reflectors *Q)
{
    enum { UNBLOCKED = 32 };
    *Q = (reflectors){.V = M, .tau = TAKE(pool, scalar, M.columns)};
    TRY(arena_status(pool));
    if (M.columns <= UNBLOCKED) {
        double squares[UNBLOCKED + 1];
        for (int64_t j = 0; j < M.columns; j++)
            Q->tau[j] = reflect_column(M, j, squares);
        return KRYLSQ_OK;
    }
    const block triangles = Q->triangles = take_block(pool, min64(PANEL, M.columns), M.columns);
    arena_slot *mark = pool->mark;
    scalar *work = TAKE(pool, scalar, PANEL * M.columns);
    TRY(arena_status(pool));
    geqrt(M, triangles, work);
    for (int64_t j = 0; j < M.columns; j++)
        Q->tau[j] = *entry(triangles, j % triangles.rows, j);
    arena_release(pool, mark);
    return KRYLSQ_OK;
}

void choose_pivot_column(block W, int64_t k, int32_t *order, const double *squares)
{
    int64_t largest = k;
    for (int64_t j = k + 1; j < W.columns; j++)
        largest = squares[j] > squares[largest] ? j : largest;
    for (int64_t i = 0; i < W.rows; i++) {
        const scalar value = *entry(W, i, k);
        *entry(W, i, k) = *entry(W, i, largest);
        *entry(W, i, largest) = value;
    }
    const int32_t column = order[k];
    order[k] = order[largest];
    order[largest] = column;
}

/* Each norm is recomputed while its column is being reflected. That costs no more than downdating it, and
 * cannot cancel. */
int64_t pivot_in_place(block W, int64_t steps, cutoff *cut, int32_t *order, scalar *tau, double *squares)
{
    steps = min64(steps, min64(W.rows, W.columns));
    for (int64_t j = 0; j < W.columns && steps > 0; j++)
        squares[j] = real_part(dense_kernels()->dot(W.rows, column_of(W, j), column_of(W, j)));
    for (int64_t k = 0; k < steps; k++) {
        choose_pivot_column(W, k, order, squares);
        tau[k] = reflect_column(W, k, squares);
        double row = 0;
        for (int64_t j = k; cut && j < W.columns; j++)
            row += squared(*entry(W, k, j));
        if (cut && is_cut_off(cut, magnitude(*entry(W, k, k)), sqrt(row)))
            return k;
    }
    return steps;
}

int pivoted_qr_factor(arena *pool, linop *M, pivoting how, pivoted_qr *out)
{
    /* A matrix that fits in the cache, or has few columns to take, gains nothing from a sketch. */
    const int64_t p = rows_of(M), q = columns_of(M), steps = min64(p, q);
    if (!how.exact && steps > 48 && p * q > 1 << 16)
        return sketched_qr_factor(pool, M, how, out);
    TRY(check_memory("pivoted QR", scalar_bytes(p + steps, q), how.memory_limit));
    const block W = take_block(pool, p, q);
    int32_t *order = TAKE(pool, int32_t, q);
    double *squares = TAKE(pool, double, q + 1);
    scalar *tau = TAKE(pool, scalar, steps);
    TRY(arena_status(pool));
    copy_window(M, 0, 0, W);
    for (int32_t j = 0; j < q; j++)
        order[j] = j;
    const int64_t rank = pivot_in_place(W, how.most + 1, &how.cut, order, tau, squares);
    *out = (pivoted_qr){rank > how.most ? -1 : rank,
                        {.V = some_columns(W, 0, rank), .tau = tau},
                        take_block(pool, q, rank),
                        squares,
                        how.cut.left_out};
    TRY(arena_status(pool));
    for (int64_t j = 0; j < q; j++)
        for (int64_t k = 0; k < rank; k++)
            *entry(out->S_adjoint, order[j], k) = k <= j ? conjugate(*entry(W, k, j)) : 0;
    for (int64_t k = 0; k < rank; k++)
        out->pivot[k] = magnitude(*entry(W, k, k));
    return KRYLSQ_OK;
}
