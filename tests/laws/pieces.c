/* One fit with its rows cut at random places: into a stream, or among ranks. */
#include "posing.h"
#include "ranks.h"

enum { MOST_PIECES = 6 };

typedef struct part {
    krylsq_matrix *A;
    posed B;
    const double *w;
} part;

typedef struct cutting {
    int count;
    part parts[MOST_PIECES];
} cutting;

static array some_rows(array M, int first, int count)
{
    const array part = zeros(count, M.n);
    for (int j = 0; j < M.n; j++)
        for (int i = 0; i < count; i++)
            AT(part, i, j) = AT(M, first + i, j);
    return part;
}

/* Pieces may be empty, and each has its own storage. */
static cutting cut_rows(const fit *f, call how, int count)
{
    cutting all = {.count = count};
    posed unused;
    for (int k = 0, first = 0, rows = 0; k < count; k++, first += rows) {
        rows = k + 1 == count ? f->A.m - first : below(f->A.m - first + 1);
        all.parts[k] = (part){store(some_rows(f->A, first, rows), (storage)((how.storage + k) % OPERATOR),
                                    how.as_complex, f->w.a ? KRYLSQ_MISSING_ROWS : 0, &unused),
                              pose(some_rows(f->B, first, rows), how.as_complex, false, false),
                              f->w.a ? f->w.a + first : NULL};
    }
    return all;
}

static void free_cutting(const cutting *all)
{
    for (int k = 0; k < all->count; k++)
        krylsq_matrix_free(all->parts[k].A);
}

static int add_part(krylsq_stream *stream, const part *own)
{
    return own->B.parts == 1
               ? krylsq_stream_add(stream, own->A, own->B.values, own->B.m, own->w, NULL)
               : krylsq_stream_add_z(stream, own->A, (const number *)own->B.values, own->B.m, own->w, NULL);
}

static int replay(void *context, krylsq_stream *again)
{
    const cutting *all = context;
    int status = KRYLSQ_OK;
    for (int k = all->count - 1; k >= 0 && status == KRYLSQ_OK; k--)
        status = add_part(again, &all->parts[k]);
    return status;
}

static int solve_stream(krylsq_solver *solver, bool as_complex, int first, int count, int n, double *x)
{
    return as_complex ? krylsq_solve_stream_z(solver, first, count, (number *)x + (size_t)first * n)
                      : krylsq_solve_stream(solver, first, count, x + (size_t)first * n);
}

/* Some pieces arrive through a stream of their own, and a solve may come between any two. */
void by_stream(const fit *f, call how, outcome *out)
{
    const int n = f->A.n, width = chance(0.3) ? 1 : f->B.n;
    cutting all = cut_rows(f, how, 1 + below(MOST_PIECES));
    const partners others = store_partners(f, how);
    double *x = temporary((size_t)n * f->B.n, sizeof(number));
    krylsq_stream *stream = NULL;
    krylsq_solver *solver = NULL;
    krylsq_stream_new(&stream, n, f->B.n);
    out->status = krylsq_solver_for_stream(&solver, stream);
    set_up(solver, f, how.as_complex, others);
    for (int k = 0; k < all.count && out->status == KRYLSQ_OK; k++) {
        krylsq_stream *other = NULL;
        if (chance(0.1) && !has_rows(f) && !f->lower.a)
            solve_stream(solver, how.as_complex, 0, 1, n, x);
        if (chance(0.5))
            krylsq_stream_new(&other, n, f->B.n);
        out->status = add_part(other ? other : stream, &all.parts[k]);
        if (other && out->status == KRYLSQ_OK)
            out->status = krylsq_stream_merge(stream, other);
        krylsq_stream_free(other);
    }
    krylsq_stream_set_replay(stream, how.entry == REPLAYED ? replay : NULL, &all);
    for (int first = 0; first < f->B.n && out->status == KRYLSQ_OK; first += width)
        note_report(solver, solve_stream(solver, how.as_complex, first, width, n, x), out);
    if (out->status < 0)
        snprintf(out->route, sizeof out->route, "%s", krylsq_last_error());
    turn_back(x, 1 + how.as_complex, 1, n, out->X);
    krylsq_solver_free(solver);
    krylsq_stream_free(stream);
    free_partners(others);
    free_cutting(&all);
}

typedef struct ranks_job {
    cutting all;
    int n, solves;
    krylsq_solver *solvers[MOST_RANKS];
    double *x[MOST_RANKS];
    outcome out[MOST_RANKS];
} ranks_job;

static void solve_on_rank(rank *own)
{
    ranks_job *job = own->job;
    const int k = own->number;
    const posed B = job->all.parts[k].B;
    krylsq_solver *solver = job->solvers[k];
    int status = krylsq_matrix_distribute(job->all.parts[k].A, k, own->count, sum_over_ranks, own);
    for (int done = 0; done < job->solves && status >= 0; done++)
        status = B.parts == 1
                     ? krylsq_solve_many(solver, KRYLSQ_COLUMN_MAJOR, B.n, B.values, B.m, job->x[k], job->n)
                     : krylsq_solve_many_z(solver, KRYLSQ_COLUMN_MAJOR, B.n, (const number *)B.values, B.m,
                                           (number *)job->x[k], job->n);
    note_report(solver, status, &job->out[k]);
}

/* Ranks that differ in a status or in a bit of x count as an error. */
void by_ranks(const fit *f, call how, outcome *out)
{
    const size_t length = (size_t)f->A.n * f->B.n;
    ranks_job job = {cut_rows(f, how, 1 + below(MOST_RANKS)), f->A.n, .solves = 1 + chance(0.2)};
    const partners others = store_partners(f, how);
    for (int k = 0; k < job.all.count; k++) {
        krylsq_solver_new(&job.solvers[k], job.all.parts[k].A);
        krylsq_set_weights(job.solvers[k], job.all.parts[k].w);
        krylsq_set_int(job.solvers[k], "threads", 1);
        set_up(job.solvers[k], f, how.as_complex, others);
        job.x[k] = temporary(length, sizeof(number));
        job.out[k] = *out;
    }
    run_ranks(job.all.count, solve_on_rank, &job);
    *out = job.out[0];
    turn_back(job.x[0], 1 + how.as_complex, 1, f->A.n, out->X);
    for (int k = 0; k < job.all.count; k++) {
        if (job.out[k].status != job.out[0].status || job.out[k].rank != out->rank ||
            memcmp((const char *)job.x[k], (const char *)job.x[0], length * sizeof(number)) != 0)
            out->status = KRYLSQ_ERROR_CALLBACK;
        krylsq_solver_free(job.solvers[k]);
    }
    free_partners(others);
    free_cutting(&job.all);
}
