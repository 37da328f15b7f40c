#include "constrain/storage.h"

#include "auto/cost.h"
#include "dense/dense.h"
#include "sparse/sparse.h"
#include "sparse/structure.h"

/* For each entry, over the copy and some thirty products; and for each term of the orthogonal factors. */
static const double COST_OF_DENSE_ENTRY = 10, COST_OF_REDUCTION = 0.05, COST_OF_UPDATES = 0.1;
static const double MOST_DENSE_COST = 2e11;
/* Each step of the interior-point method takes a factor, and solves and vector updates worth so many
 * products. */
static const double INTERIOR_STEPS = 20, PRODUCTS_A_STEP = 6, COST_OF_A_PAIR = 60, COST_OF_A_START = 2e5;

double cost_of_active_set(int64_t rows, int64_t columns, const options *set)
{
    const double m = (double)rows, n = (double)columns, k = fmin(m, n),
                 cost = COST_OF_DENSE_ENTRY * m * n + (COST_OF_REDUCTION * m + COST_OF_UPDATES * k) * k * k;
    return cost <= MOST_DENSE_COST && 4 * scalar_bytes(rows, columns) <= option_memory_limit(set) ? cost
                                                                                                  : INFINITY;
}

double cost_of_interior(linop *M, const analysis *of_newton)
{
    const double n = (double)columns_of(M),
                 terms = square((double)M->entries) / fmax(1, 2 * (double)rows_of(M));
    return COST_OF_A_START + INTERIOR_STEPS * (cost_of_cholesky(terms, of_newton) +
                                               PRODUCTS_A_STEP * cost_of_step(M) + COST_OF_A_PAIR * n);
}

static bool fits_in_memory(const constrained *c)
{
    return 4 * scalar_bytes(rows_of(c->A) + c->L.rows, columns_of(c->A)) <=
           option_memory_limit(c->system.options);
}

/* Reading takes the products of order / 2 steps. The dense solve that follows is quick unless the order is
 * high, so a lower one gets a smaller share of them. */
int64_t steps_before_reading(const constrained *c)
{
    const double order = (double)min64(rows_of(c->A), columns_of(c->A)), high_order = 16000;
    return fits_in_memory(c) ? (int64_t)(order / 2 * fmin(1, order / high_order)) : INT64_MAX;
}

/* With λ among the roots, the identity needs no copy of a dense A. */
static int stack_penalty(constrained *c, linop *A)
{
    c->A = A;
    if (!c->has_identity || A->is_sparse)
        return stack_rows(&c->kept, A, (selection){.count = columns_of(A)}, &c->L,
                          option_memory_limit(c->system.options), &c->system.M);
    c->system.M = damped_view(A, 1);
    return c->system.M ? KRYLSQ_OK : OUT_OF_MEMORY();
}

static int store_densely(constrained *c)
{
    linop *A = c->dense_A;
    if (!A)
        TRY(dense_form(&c->kept, c->A->domain.team, c->A, &A));
    return stack_penalty(c, A);
}

static bool has_few_entries(linop *A, scalar *column)
{
    enum { SPARSE_SHARE = 8 };
    int64_t count = 0;
    /* A dense matrix shows itself in its first columns. */
    for (int64_t j = 0; j < columns_of(A); j++) {
        copy_window(A, 0, j, as_column(column, rows_of(A)));
        for (int64_t i = 0; i < rows_of(A); i++)
            count += column[i] != 0;
        if (SPARSE_SHARE * count > rows_of(A) * min64(columns_of(A), j + 1 + columns_of(A) / 64))
            return false;
    }
    return count < INT32_MAX;
}

static int store_sparsely(constrained *c)
{
    const csr *columns = NULL;
    csr rows;
    TRY(compressed_adjoint(c->A, &columns));
    TRY(csr_adjoint(&c->kept, columns, &rows));
    c->dense_A = c->A;
    c->A = sparse_operator(&c->kept, c->A->domain.team, rows, 0, false);
    return arena_status(&c->kept);
}

/* For a stored A with bounds or inequalities. */
static int store_for_engine(constrained *c)
{
    const int64_t n = columns_of(c->A), rows = rows_of(c->A) + c->L.rows + c->system.C.rows + c->G.rows;
    const double dense = cost_of_active_set(rows, n, c->system.options);
    if (!c->A->is_sparse && dense > 2 * COST_OF_A_START) {
        scalar *column = TAKE(&c->kept, scalar, rows_of(c->A));
        TRY(arena_status(&c->kept));
        if (has_few_entries(c->A, column))
            TRY(store_sparsely(c));
    }
    return c->A->is_sparse && dense <= cost_of_interior(c->A, NULL) ? store_densely(c)
                                                                    : stack_penalty(c, c->A);
}

int change_storage(constrained *c)
{
    if (c->A->can & CAN_ENTRIES)
        return store_densely(c);
    TRY(check_memory("a stored copy of the operator, which inequalities need,",
                     scalar_bytes(rows_of(c->A), columns_of(c->A)), option_memory_limit(c->system.options)));
    TRY(dense_form(&c->kept, c->A->domain.team, c->A, &c->A));
    return store_for_engine(c);
}

/* A multiplier in doubled precision needs entries, so a small operator is read in any case. */
int choose_storage(constrained *c)
{
    enum { SMALL_ORDER = 500, SMALL_ENTRIES = 4000000 };
    const int64_t n = columns_of(c->A);
    const bool is_small =
        n <= SMALL_ORDER && (rows_of(c->A) + c->L.rows) * n <= SMALL_ENTRIES && fits_in_memory(c);
    if (c->A->can & CAN_ENTRIES)
        return c->has_bounds ? store_for_engine(c) : stack_penalty(c, c->A);
    if (c->has_bounds && (is_small || c->G.rows > 0))
        return change_storage(c);
    return is_small ? store_densely(c) : stack_penalty(c, c->A);
}
