#include "constrain/stack.h"

#include "dense/dense.h"
#include "solver/entries.h"
#include "sparse/sparse.h"

int new_inner(const stack *s, const krylsq_matrix *M, option_set inherited, krylsq_solver **inner)
{
    TRY(krylsq_solver_new(inner, M));
    (*inner)->options = s->outer->options;
    (*inner)->options.given &= inherited | ONLY(OPT_THREADS) | ONLY(OPT_SEED) | ONLY(OPT_MEMORY_LIMIT);
    (*inner)->monitor = s->outer->monitor;
    (*inner)->monitor_context = s->outer->monitor_context;
    return KRYLSQ_OK;
}

/* The identity, or its first or second differences. */
static int difference_operator(stack *s, int64_t order)
{
    static const double stencils[3][3] = {{1}, {-1, 1}, {1, -2, 1}};
    const int64_t rows = max64(0, s->n - order);
    csr L;
    TRY(take_csr(&s->pool, rows, s->n, rows * (order + 1), &L));
    for (int32_t i = 0, k = 0; i < rows; L.start[++i] = k)
        for (int32_t j = 0; j <= order; j++, k++) {
            L.index[k] = i + j;
            L.value[k] = stencils[order][j];
        }
    s->parts[1] = sparse_operator(&s->pool, &s->team, L, 0, false);
    return arena_status(&s->pool);
}

static int stack_product(stack *s, bool adjoint, const scalar *in, scalar *out)
{
    for (int64_t k = 0, first = 0; k < 3; first += s->parts[k] ? rows_of(s->parts[k]) : 0, k++)
        if (s->parts[k])
            s->parts[k]->table->apply(s->parts[k], adjoint, 1, in + (adjoint ? first : 0), adjoint && k > 0,
                                      out + (adjoint ? 0 : first));
    return team_failed(&s->team);
}

static int apply_stack(void *context, const scalar *in, scalar *out)
{
    return stack_product(context, false, in, out);
}

static int apply_stack_adjoint(void *context, const scalar *in, scalar *out)
{
    return stack_product(context, true, in, out);
}

static int stack_dense(stack *s)
{
    TRY(check_memory("A with its penalty and equalities", scalar_bytes(s->rows, s->n),
                     option_memory_limit(&s->outer->options)));
    const block M = take_block(&s->pool, s->rows, s->n);
    TRY(arena_status(&s->pool));
    for (int64_t k = 0, first = 0; k < 3; first += s->parts[k] ? rows_of(s->parts[k]) : 0, k++)
        if (s->parts[k])
            copy_window(s->parts[k], 0, 0, some_rows(M, first, rows_of(s->parts[k])));
    return PUBLIC(krylsq_matrix_dense)(&s->whole, KRYLSQ_COLUMN_MAJOR, s->rows, s->n, M.at, M.stride);
}

static int stack_sparse(stack *s)
{
    const csr *rows[3] = {0};
    int64_t entries = 0;
    csr M;
    for (int k = 0; k < 3; k++)
        if (s->parts[k]) {
            TRY(compressed_rows(s->parts[k], &rows[k]));
            entries += csr_entries(rows[k]);
        }
    TRY(take_csr(&s->pool, s->rows, s->n, entries, &M));
    for (int64_t k = 0, first = 0; k < 3; first += rows[k] ? rows[k]->rows : 0, k++) {
        for (int64_t i = 1; rows[k] && i <= rows[k]->rows; i++)
            M.start[first + i] = M.start[first] + rows[k]->start[i];
        for (int64_t q = 0; rows[k] && q < csr_entries(rows[k]); q++) {
            M.index[M.start[first] + q] = rows[k]->index[q];
            M.value[M.start[first] + q] = rows[k]->value[q];
        }
    }
    return PUBLIC(krylsq_matrix_csr)(&s->whole, s->rows, s->n, M.start, M.index, M.value, 0);
}

static int open_part(stack *s, const krylsq_matrix *M, linop **part)
{
    if (M && M->info.is_complex && !IS_COMPLEX)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "a matrix of the fit is complex: use krylsq_solve_z");
    if (M && M->largest != 0 && !(M->largest > 1e-100 && M->largest < 1e100))
        return FAIL(KRYLSQ_ERROR_UNSUPPORTED, "bounds, equalities and a penalty matrix need finite entries "
                                              "whose largest is within 1e-100 and 1e100");
    return M ? open_operator(M, &s->pool, &s->team, 0, false, part) : KRYLSQ_OK;
}

static int measure_equalities(stack *s)
{
    linop *A = s->parts[0];
    double *scale = ZEROS(&s->pool, double, s->n), largest = 0;
    s->unit_rows = TAKE(&s->pool, double, s->equalities);
    scalar *v = take_vector(&s->pool, &A->range), *w = take_vector(&s->pool, &A->domain);
    TRY(arena_status(&s->pool));
    if (A->can & CAN_ENTRIES) {
        A->table->column_squares(A, false, s->roots, scale);
    } else { /* the root mean square of the columns, from one product */
        randomize(&A->range, 1, v);
        scale_block(as_column(v, s->m), s->roots, NULL);
        apply_adjoint(A, v, w);
        largest = real_dot(&A->domain, w, w) / (double)s->n;
    }
    for (int64_t j = 0; j < s->n; j++)
        largest = fmax(largest, scale[j]);
    for (int64_t j = 0; j < s->n; j++)
        scale[j] = 1 / sqrt(scale[j] > 0 ? scale[j] : largest > 0 ? largest : 1);
    s->parts[2]->table->column_squares(s->parts[2], true, scale, s->unit_rows);
    for (int64_t i = 0; i < s->equalities; i++)
        s->unit_rows[i] = s->unit_rows[i] > 0 ? 1 / sqrt(s->unit_rows[i]) : 1;
    return KRYLSQ_OK;
}

int stack_build(stack *s, bool is_penalised)
{
    const krylsq_matrix *A = s->outer->A;
    const fit_data *fit = &s->outer->fit;
    s->m = A->info.rows;
    s->n = A->info.columns;
    TRY(open_part(s, A, &s->parts[0]));
    TRY(require_abilities(s->parts[0], CAN_ADJOINT, "a fit with bounds, equalities or a penalty matrix"));
    TRY(open_part(s, is_penalised ? fit->penalty : NULL, &s->parts[1]));
    TRY(open_part(s, fit->equal, &s->parts[2]));
    if (is_penalised && !fit->penalty)
        TRY(difference_operator(s, option_integer(&s->outer->options, OPT_PENALTY, 0)));
    s->penalties = s->parts[1] ? rows_of(s->parts[1]) : 0;
    s->equalities = s->parts[2] ? rows_of(s->parts[2]) : 0;
    s->rows = s->m + s->penalties + s->equalities;
    s->roots = TAKE(&s->pool, double, s->rows);
    TRY(arena_status(&s->pool));
    for (int64_t i = 0; i < s->m; i++)
        s->roots[i] = unit_at(fit->roots.values, i);
    if (s->equalities > 0)
        TRY(measure_equalities(s));
    if (s->rows > s->m)
        TRY(A->info.storage == KRYLSQ_DENSE ? stack_dense(s)
            : A->info.storage == KRYLSQ_SPARSE
                ? stack_sparse(s)
                : PUBLIC(krylsq_matrix_callback)(&s->whole, s->rows, s->n, apply_stack, apply_stack_adjoint,
                                                 s));
    TRY(new_inner(s, s->whole ? s->whole : A, ONLY(OPT_RANK_TOL) | ONLY(OPT_PRECOND) | ONLY(OPT_MAX_ITER),
                  &s->inner));
    s->inner->fit.roots.values = s->roots;
    return KRYLSQ_OK;
}

int stack_weigh(stack *s, double lambda, double mu)
{
    if (s->S && lambda == s->lambda && mu == s->mu)
        return KRYLSQ_OK;
    s->lambda = lambda;
    s->mu = mu;
    s->S = NULL;
    for (int64_t i = 0; i < s->penalties + s->equalities; i++)
        s->roots[s->m + i] = i < s->penalties ? lambda : mu * s->unit_rows[i - s->penalties];
    solver_reweigh(s->inner);
    arena_rewind(&s->weighed, NULL);
    TRY(open_operator(s->inner->A, &s->weighed, &s->team, 0, false, &s->S));
    return s->whole || s->outer->fit.roots.values ? weighted_view(s->S, (units){.row = s->roots}, &s->S)
                                                  : KRYLSQ_OK;
}

void stack_free(stack *s)
{
    krylsq_solver_free(s->inner);
    krylsq_matrix_free(s->whole);
    arena_free(&s->pool);
    arena_free(&s->weighed);
}
