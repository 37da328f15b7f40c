/* An operator whose rows and unknowns are cut into slices, one for each rank. */
#include "posing.h"
#include "ranks.h"

typedef struct slice {
    rank *own;
    const posed *A;
    int first[2], length[2]; /* of its rows, and of its unknowns */
    double *whole[2], *x;
    outcome out;
} slice;

typedef struct sliced_fit {
    const fit *f;
    posed B;
    slice slices[MOST_RANKS];
} sliced_fit;

/* Each rank gathers the whole vector, and keeps its slice of the whole product. */
static int multiply_slice(slice *s, bool adjoint, const double *x, double *y)
{
    const size_t parts = s->A->parts, count = parts * (adjoint ? s->A->m : s->A->n);
    double *from = s->whole[!adjoint], *to = s->whole[adjoint];
    memset(from, 0, count * sizeof *x);
    for (size_t k = 0; k < parts * s->length[!adjoint]; k++)
        from[parts * s->first[!adjoint] + k] = x[k];
    sum_over_ranks(s->own, from, (int64_t)count);
    product(s->A, adjoint, from, to);
    for (size_t k = 0; k < parts * s->length[adjoint]; k++)
        y[k] = to[parts * s->first[adjoint] + k];
    return 0;
}

static int apply_slice(void *s, const double *x, double *y)
{
    return multiply_slice(s, false, x, y);
}

static int apply_slice_adjoint(void *s, const double *x, double *y)
{
    return multiply_slice(s, true, x, y);
}

static int apply_slice_z(void *s, const number *x, number *y)
{
    return multiply_slice(s, false, (const double *)x, (double *)y);
}

static int apply_slice_adjoint_z(void *s, const number *x, number *y)
{
    return multiply_slice(s, true, (const double *)x, (double *)y);
}

static void solve_slice(rank *own)
{
    sliced_fit *job = own->job;
    const fit *f = job->f;
    const posed B = job->B;
    slice *s = &job->slices[own->number];
    const double *b = B.values + (size_t)B.parts * s->first[0];
    krylsq_matrix *A = NULL;
    krylsq_solver *solver = NULL;
    s->own = own;
    if (B.parts == 1)
        krylsq_matrix_callback(&A, s->length[0], s->length[1], apply_slice, apply_slice_adjoint, s);
    else
        krylsq_matrix_callback_z(&A, s->length[0], s->length[1], apply_slice_z, apply_slice_adjoint_z, s);
    krylsq_matrix_distribute(A, own->number, own->count, sum_over_ranks, own);
    krylsq_solver_new(&solver, A);
    krylsq_set_weights(solver, f->w.a ? f->w.a + s->first[0] : NULL);
    if (f->damp > 0)
        krylsq_set_real(solver, "damp", f->damp);
    note_report(solver,
                B.parts == 1 ? krylsq_solve_many(solver, KRYLSQ_COLUMN_MAJOR, B.n, b, B.m, s->x, f->A.n)
                             : krylsq_solve_many_z(solver, KRYLSQ_COLUMN_MAJOR, B.n, (const number *)b, B.m,
                                                   (number *)s->x, f->A.n),
                &s->out);
    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
}

/* Ranks that differ in their status, rank or estimate count as an error. A slice may be empty. */
void by_operator_on_ranks(const fit *f, call how, outcome *out)
{
    posed A;
    krylsq_matrix_free(store(f->A, OPERATOR, how.as_complex, 0, &A));
    A.products = how.products;
    sliced_fit job = {f, .B = pose(f->B, how.as_complex, false, false)};
    double *x = temporary((size_t)A.n * f->B.n, sizeof(number));
    for (int side = 0; side < 2; side++)
        for (int k = 0, first = 0, size = side == 0 ? A.m : A.n; k < how.ranks; k++) {
            slice *s = &job.slices[k];
            s->first[side] = first;
            s->length[side] = k == how.ranks - 1 ? size - first : below(size - first + 1);
            s->whole[side] = temporary(size, sizeof(number));
            first += s->length[side];
        }
    for (int k = 0; k < how.ranks; k++) {
        job.slices[k].A = &A;
        job.slices[k].x = x + (size_t)A.parts * job.slices[k].first[1];
        job.slices[k].out = *out;
    }
    run_ranks(how.ranks, solve_slice, &job);
    *out = job.slices[0].out;
    turn_back(x, A.parts, 1, A.n, out->X);
    for (int k = 1; k < how.ranks; k++) {
        const outcome *other = &job.slices[k].out;
        if (other->status != job.slices[0].out.status || other->rank != out->rank ||
            (other->status == KRYLSQ_OK && other->estimate != out->estimate))
            out->status = KRYLSQ_ERROR_CALLBACK;
    }
}
