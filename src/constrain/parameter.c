#include "constrain/parameter.h"

#include "dense/dense.h"
#include "dense/vector.h"

static int ask_rule(stack *s, const krylsq_matrix *M, double *roots, int64_t fitted, const scalar *b,
                    scalar *x)
{
    krylsq_solver *inner = NULL;
    krylsq_report *report = &s->outer->report;
    TRY(new_inner(s, M, ONLY(OPT_RULE) | ONLY(OPT_NOISE) | ONLY(OPT_PENALTY), &inner));
    inner->fit.roots.values = roots;
    inner->fit.absent_rows = s->outer->fit.absent_rows + fitted;
    const int status = PUBLIC(krylsq_solve)(inner, b, x);
    report->parameter = inner->report.parameter;
    report->noise = inner->report.noise;
    s->steps += inner->report.iterations;
    krylsq_solver_free(inner);
    return status;
}

/* The generalised SVD, through the SVD of [A; L] = [Q₁; Q₂] R and of Q₁ = U C Wᴴ. With S the lengths of the
 * columns of Q₂W, the matrix U C S⁻¹ has the same residuals and penalties under the plain norm. Directions
 * that L does not penalise are fitted exactly, and leave b. */
static int standard_form(arena *pool, stack *s, block *standard, int64_t *fitted, scalar *b)
{
    const double unpenalised = 1e-10;
    const int64_t rows = s->m + s->penalties, k = min64(rows, s->n);
    block M;
    TRY(check_memory("a rule with a penalty matrix", scalar_bytes(3 * s->rows + 6 * s->n, s->n),
                     option_memory_limit(&s->outer->options)));
    TRY(stack_weigh(s, 1, 1));
    TRY(copy_dense_of(pool, s->S, INFINITY, &M));
    const double of_l = weighted_norm(some_rows(M, s->m, s->penalties), NULL),
                 balance = of_l > 0 ? weighted_norm(some_rows(M, 0, s->m), NULL) / of_l : 1;
    for (int64_t j = 0; j < s->n; j++)
        for (int64_t i = s->m; i < rows; i++)
            *entry(M, i, j) *= balance;
    const block Q = take_block(pool, rows, k), V = take_block(pool, k, s->n),
                U = take_block(pool, s->m, min64(s->m, k));
    double *sigma = TAKE(pool, double, k);
    TRY(arena_status(pool));
    TRY(gesdd(pool, some_rows(M, 0, rows), sigma, Q, V));
    int64_t rank = 0;
    while (rank < k && sigma[rank] > EPS * (double)rows * sigma[0])
        rank++;
    *standard = some_columns(U, 0, min64(s->m, rank));
    const block W = sub_block(V, 0, 0, standard->columns, rank),
                S = sub_block(M, 0, 0, s->penalties, standard->columns);
    TRY(gesdd(pool, sub_block(Q, 0, 0, s->m, rank), sigma, *standard, W));
    gemm(1, sub_block(Q, s->m, 0, s->penalties, rank), false, W, true, 0, S);
    for (int64_t j = 0; j < standard->columns; j++) {
        const space *range = &s->parts[0]->range;
        const double sine = weighted_norm(some_columns(S, j, 1), NULL);
        *fitted += sine <= unpenalised;
        if (sine <= unpenalised)
            axpy(range, -dot(range, column_of(U, j), b), column_of(U, j), b);
        scale(range, sine <= unpenalised ? 0 : balance * sigma[j] / sine, column_of(U, j));
    }
    return KRYLSQ_OK;
}

static int ask_with_penalty(arena *pool, stack *s, const scalar *b)
{
    scalar *weighted = TAKE(pool, scalar, s->m), *y = TAKE(pool, scalar, s->n);
    krylsq_matrix *M = NULL;
    block standard;
    int64_t fitted = 0;
    TRY(arena_status(pool));
    for (int64_t i = 0; i < s->m; i++)
        weighted[i] = s->roots[i] * b[i];
    TRY(standard_form(pool, s, &standard, &fitted, weighted));
    TRY(PUBLIC(krylsq_matrix_dense)(&M, KRYLSQ_COLUMN_MAJOR, s->m, standard.columns, standard.at,
                                    standard.stride));
    const int status = ask_rule(s, M, NULL, fitted, weighted, y);
    krylsq_matrix_free(M);
    return status;
}

int unconstrained_parameter(stack *s, const scalar *b, scalar *x)
{
    arena pool = {0};
    return s->outer->fit.penalty ? arena_finish(&pool, ask_with_penalty(&pool, s, b))
                                 : ask_rule(s, s->outer->A, s->outer->fit.roots.values, 0, b, x);
}
