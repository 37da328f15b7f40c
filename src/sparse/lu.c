/* Multifrontal LU on the pattern of T + Tᵀ (Duff and Reid). A front pivots among its own rows and columns;
 * one with no stable pivot there is delayed to the parent, which is how saddle points are solved. */
#include "sparse/lu.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "dense/dense.h"
#include "dense/kernels.h"
#include "sparse/kernels.h"

/* A pivot must be this share of the largest entry of its column. Refinement repairs the growth that this
 * allows. */
static const double STABLE_SHARE = 0.003;
/* The diagonal keeps the pattern symmetric, so it is taken unless another entry is this much larger. */
static const double DIAGONAL_SHARE = 0.1;

enum { PANEL = 32, SMALL_FRONT = 48, CHUNK_BYTES = 1 << 18 };

typedef struct worker {
    int32_t *row_at, *column_at; /* of each step in the current front */
    arena kept, room;
    char *chunk; /* small factors share one buffer */
    size_t chunk_left;
    int64_t tallest;
} worker;

typedef struct factorization {
    sparse_inverse *F;
    const supernodal *L;
    const factor_request *request;
    const csr *rows, *columns;
    block *left; /* each front's Schur complement, negated; from malloc */
    atomic_llong bytes;
    worker workers[MAX_PARTS];
} factorization;

typedef struct front {
    block M;
    int64_t summed, pivots; /* rows and columns that may be pivots, and that are */
    int32_t *row, *column, *relative;
    scalar *trial;
} front;

static bool reserve(factorization *f, double bytes)
{
    return (double)(atomic_fetch_add(&f->bytes, (long long)bytes) + (long long)bytes) <=
           f->request->memory_limit;
}

static void *take_kept(factorization *f, worker *w, size_t bytes)
{
    bytes = (bytes + 63) / 64 * 64;
    if (bytes > CHUNK_BYTES / 8)
        return reserve(f, (double)bytes) ? arena_take(&w->kept, 1, bytes) : NULL;
    if (bytes > w->chunk_left || !w->chunk) {
        w->chunk = arena_take(&w->kept, 1, CHUNK_BYTES);
        w->chunk_left = CHUNK_BYTES;
    }
    w->chunk_left -= bytes;
    return w->chunk && reserve(f, (double)bytes) ? w->chunk + w->chunk_left : NULL;
}

static int64_t delayed_by(const factorization *f, int32_t s)
{
    return f->left[s].rows - (height_of_panel(f->L, s) - width_of_panel(f->L, s));
}

/* Delayed rows and columns come after the front's own. */
static void list_steps(const factorization *f, const worker *w, int32_t s, const front *F)
{
    const int64_t own = width_of_panel(f->L, s);
    int64_t filled = own;
    for (int64_t i = 0; i < height_of_panel(f->L, s); i++) {
        const int64_t at = i < own ? i : i + F->summed - own;
        F->row[at] = F->column[at] = rows_of_panel(f->L, s)[i];
    }
    for (int32_t child = f->L->child[s]; child >= 0; child = f->L->sibling[child]) {
        const lu_front *from = &f->F->fronts[child];
        for (int64_t i = 0; i < delayed_by(f, child); i++, filled++) {
            F->row[filled] = from->row[from->lower.columns + i];
            F->column[filled] = from->column[from->lower.columns + i];
        }
    }
    for (int32_t i = 0; i < F->M.rows; i++)
        w->row_at[F->row[i]] = w->column_at[F->column[i]] = i;
}

/* Each entry of T goes to the front of its row or of its column, whichever is the earlier. */
static void add_own_entries(const factorization *f, const worker *w, int32_t s, block M)
{
    const supernodal *L = f->L;
    const diagonal_scaling u = f->request->scaling;
    const csr R = *f->rows, C = *f->columns;
    for (int32_t step = L->first[s], at = 0; step < L->first[s + 1]; step++, at++) {
        const int32_t j = L->order[step], i = L->matched ? L->matched[j] : j;
        for (int32_t k = R.start[i]; k < R.start[i + 1]; k++)
            if (L->place[R.index[k]] >= step)
                *entry(M, at, w->column_at[L->place[R.index[k]]]) =
                    scale_at(u.row, i) * R.value[k] * scale_at(u.column, R.index[k]);
        for (int32_t k = C.start[j]; k < C.start[j + 1]; k++) {
            const int32_t other = L->place[L->match_of ? L->match_of[C.index[k]] : C.index[k]];
            if (other > step)
                *entry(M, w->row_at[other], at) =
                    scale_at(u.row, C.index[k]) * conjugate(C.value[k]) * scale_at(u.column, j);
        }
    }
}

typedef struct child_job {
    block left, M;
    const int32_t *relative, *column, *column_at;
    int64_t delayed; /* rows, which are out of order */
} child_job;

static void child_part(void *context, int part, int parts)
{
    const child_job *job = context;
    const range mine = share_of(job->left.columns, part, parts);
    for (int64_t j = mine.begin; j < mine.end; j++) {
        const scalar *from = column_of(job->left, j);
        scalar *to = column_of(job->M, job->column_at[job->column[j]]);
        for (int64_t i = 0; i < job->delayed; i++)
            to[job->relative[i]] -= from[i];
        sparse_kernels()->subtract_column(job->left.rows - job->delayed, from + job->delayed,
                                          job->relative + job->delayed, to);
    }
}

static void add_child(factorization *f, const worker *w, int32_t child, const front *F)
{
    const lu_front *from = &f->F->fronts[child];
    const block left = f->left[child];
    for (int64_t i = 0; i < left.rows; i++)
        F->relative[i] = w->row_at[from->row[from->lower.columns + i]];
    run_parts(parts_for(left.rows * left.columns), child_part,
              &(child_job){left, F->M, F->relative, from->column + from->lower.columns, w->column_at,
                           delayed_by(f, child)});
    f->bytes -= (long long)scalar_bytes(left.rows, left.columns);
    free(left.at);
    f->left[child].at = NULL;
}

static void swap_entries(scalar *a, scalar *b, int64_t count, int64_t stride)
{
    for (int64_t k = 0; k < count * stride; k += stride) {
        const scalar value = a[k];
        a[k] = b[k];
        b[k] = value;
    }
}

static void swap_names(int32_t *names, int64_t i, int64_t j)
{
    const int32_t name = names[i];
    names[i] = names[j];
    names[j] = name;
}

/* Brings the next column up to date with the pivots from `first` on, and makes it one if it has a stable
 * entry. If not, the column is left as it was. */
static bool try_pivot(front *F, int64_t first, double floor)
{
    const int64_t k = F->pivots, n = F->M.rows;
    scalar *x = F->trial;
    copy_scalars(n - first, entry(F->M, first, k), x + first);
    solve_triangle(sub_block(F->M, first, first, k - first, k - first), UNIT_LOWER, false, x + first);
    dense_kernels()->combine(sub_block(F->M, k, first, n - k, k - first), -1, x + first, x + k);
    const double largest = dense_kernels()->largest(n - k, x + k);
    int64_t best = k;
    for (int64_t i = k + 1; i < F->summed && !(squared(x[k]) >= square(DIAGONAL_SHARE * largest)); i++)
        best = squared(x[i]) > squared(x[best]) ? i : best;
    if (!(squared(x[best]) >= square(STABLE_SHARE * largest) && squared(x[best]) > square(floor)))
        return false;
    copy_scalars(n - first, x + first, entry(F->M, first, k));
    if (best != k) {
        swap_entries(entry(F->M, k, 0), entry(F->M, best, 0), n, F->M.stride);
        swap_names(F->row, k, best);
    }
    scalar *below = entry(F->M, k, k) + 1;
    dense_kernels()->linear(n - k - 1, 1 / x[best], below, 0, below, below);
    F->pivots++;
    return true;
}

/* Applies the pivots from `first` on to some later columns. */
static void update_columns(const front *F, int64_t first, range columns)
{
    const int64_t count = F->pivots - first, below = F->M.rows - F->pivots,
                  width = columns.end - columns.begin;
    const block U = sub_block(F->M, first, columns.begin, count, width),
                L = sub_block(F->M, F->pivots, first, below, count),
                rest = sub_block(F->M, F->pivots, columns.begin, below, width);
    if (count > 1)
        solve_triangles(sub_block(F->M, first, first, count, count), UNIT_LOWER, false, U);
    for (int64_t j = 0; F->M.rows <= SMALL_FRONT && below > 0 && count > 0 && j < width; j++)
        dense_kernels()->combine(L, -1, column_of(U, j), column_of(rest, j));
    if (F->M.rows > SMALL_FRONT)
        gemm(-1, L, false, U, false, 1, rest);
}

/* A column that fails goes to the end, and gets another chance if others have succeeded since. */
static void eliminate(front *F, double floor)
{
    for (int64_t before = -1; F->pivots > before && F->pivots < F->summed;) {
        before = F->pivots;
        for (int64_t end = F->summed; F->pivots < end;) {
            const int64_t first = F->pivots;
            while (F->pivots < min64(end, first + PANEL))
                if (!try_pivot(F, first, floor) && F->pivots < --end) {
                    swap_entries(column_of(F->M, F->pivots), column_of(F->M, end), F->M.rows, 1);
                    swap_names(F->column, F->pivots, end);
                }
            update_columns(F, first, (range){F->pivots, F->summed});
        }
    }
    update_columns(F, 0, (range){F->summed, F->M.columns});
}

static int keep_front(factorization *f, worker *w, int32_t s, const front *F)
{
    const int64_t n = F->M.rows, p = F->pivots, rest = n - p;
    scalar *values = take_kept(f, w, (size_t)scalar_bytes(n + rest, p));
    if (!values || !reserve(f, scalar_bytes(rest, rest)))
        return KRYLSQ_ERROR_MEMORY;
    const lu_front kept = {packed_block(values, n, p), packed_block(values + n * p, rest, p), F->row,
                           F->column};
    copy_block(some_columns(F->M, 0, p), false, kept.lower);
    copy_block(sub_block(F->M, 0, p, p, rest), true, kept.upper);
    f->F->fronts[s] = kept;
    if (rest == 0)
        return KRYLSQ_OK;
    if (parent_of_panel(f->L, s) < 0)
        return DECLINED;
    const block left = f->left[s] = packed_block(malloc((size_t)scalar_bytes(rest, rest)), rest, rest);
    for (int64_t j = 0; left.at && j < rest; j++)
        dense_kernels()->linear(rest, -1, entry(F->M, p, p + j), 0, NULL, column_of(left, j));
    return left.at ? KRYLSQ_OK : KRYLSQ_ERROR_MEMORY;
}

static int visit(void *context, int part, int32_t s)
{
    factorization *f = context;
    worker *w = &f->workers[part];
    int64_t delayed = 0;
    for (int32_t child = f->L->child[s]; child >= 0; child = f->L->sibling[child])
        delayed += delayed_by(f, child);
    const int64_t n = height_of_panel(f->L, s) + delayed;
    if (n > w->tallest && !reserve(f, scalar_bytes(n, n) - scalar_bytes(w->tallest, w->tallest)))
        return KRYLSQ_ERROR_MEMORY;
    w->tallest = max64(w->tallest, n);
    arena_rewind(&w->room, NULL);
    front F = {.M = take_block(&w->room, n, n), .summed = width_of_panel(f->L, s) + delayed};
    F.trial = TAKE(&w->room, scalar, n);
    F.relative = TAKE(&w->room, int32_t, n);
    F.row = take_kept(f, w, 2 * (size_t)n * sizeof *F.row);
    if (w->room.failed || !F.row)
        return KRYLSQ_ERROR_MEMORY;
    F.column = F.row + n;
    zero_scalars(F.M.stride * n, F.M.at);
    list_steps(f, w, s, &F);
    add_own_entries(f, w, s, F.M);
    for (int32_t child = f->L->child[s]; child >= 0; child = f->L->sibling[child])
        add_child(f, w, child, &F);
    eliminate(&F, f->request->pivot_floor);
    return keep_front(f, w, s, &F);
}

static int factorize(arena *scratch, factorization *f)
{
    const supernodal *L = f->L;
    arena *pool = f->request->pool;
    f->left = ZEROS(scratch, block, L->count);
    for (int part = 0; part < L->parts; part++)
        f->workers[part] =
            (worker){.row_at = TAKE(scratch, int32_t, L->n), .column_at = TAKE(scratch, int32_t, L->n)};
    TRY(arena_status(scratch));
    const int status = supernodal_walk(L, visit, f);
    for (int64_t s = 0; s < L->count; s++)
        free(f->left[s].at);
    for (int part = 0; part < L->parts; part++) {
        arena_adopt(status == KRYLSQ_OK ? pool : scratch, &f->workers[part].kept);
        arena_free(&f->workers[part].room);
        f->F->tallest = max64(f->F->tallest, f->workers[part].tallest);
    }
    if (status != KRYLSQ_OK)
        return status == DECLINED ? DECLINE("a column is dependent")
                                  : FAIL(status, "sparse LU exceeds the memory or memory-limit");
    f->F->base.bytes = (double)f->bytes;
    f->F->vectors = take_block(pool, 2 * L->n + f->F->tallest, L->parts);
    return arena_status(pool);
}

int sparse_lu(linop *T, const factor_request *request, factor **F)
{
    static const factor_table table = {.solve = sparse_lu_solve};
    const supernodal *L = request->analysis->structure;
    TRY(check_memory("sparse LU", request->analysis->bytes, request->memory_limit));
    factorization f = {.F = TAKE(request->pool, sparse_inverse, 1), .L = L, .request = request};
    lu_front *fronts = TAKE(request->pool, lu_front, L->count);
    TRY(arena_status(request->pool));
    *f.F = (sparse_inverse){
        .base = new_factor(FACTOR_LU, &table, T, request->scaling), .L = L, .fronts = fronts};
    *F = &f.F->base;
    TRY(compressed_rows(T, &f.rows));
    TRY(compressed_adjoint(T, &f.columns));
    f.bytes = (long long)(csr_bytes((double)T->entries) + (double)L->count * (double)sizeof *fronts);
    arena scratch = {0};
    return arena_finish(&scratch, factorize(&scratch, &f));
}
