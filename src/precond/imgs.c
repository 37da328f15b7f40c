/* IMGS(l) of Hayami and Ito: each column is orthogonalised against the l before it. Then T = Q R exactly,
 * so K = (RᴴR)⁻¹ needs only the banded R and a window of Q. Any l + 1 adjacent columns of Q are mutually
 * orthogonal, so block Gram-Schmidt gives the R of the modified process. */
#include "dense/basis.h"
#include "precond/factored.h"

/* What is left of a column that depends on those before it, as a share of its norm. */
static const double DEPENDENT = 1e-13;

/* Row j of L, for RᴴR = (I + L) diag(r_jj²) (I + L)ᴴ. Column i of Q is in slot i mod band of the window. */
static void store_row(csr *L, int64_t j, int64_t band, const scalar *h, const scalar *weight)
{
    int32_t filled = L->start[j];
    for (int64_t i = max64(0, j - band); i < j; i++)
        if (h[i % band] != 0) {
            L->index[filled] = (int32_t)i;
            L->value[filled++] = conjugate(h[i % band]) * sqrt(real_part(weight[i]));
        }
    L->start[j + 1] = filled;
}

static int factor(const precond_request *request, arena *scratch, int64_t band, precond **K)
{
    linop *T = request->T;
    const int64_t m = rows_of(T), n = columns_of(T), entries = band * n - band * (band + 1) / 2;
    TRY(check_memory("precond imgs", scalar_bytes(m, band + 1) + 2 * csr_bytes((double)entries),
                     request->memory_limit));
    csr L;
    TRY(take_csr(request->pool, n, n, entries, &L));
    scalar *weight = TAKE(request->pool, scalar, n), *column = TAKE(scratch, scalar, m),
           *h = TAKE(scratch, scalar, band);
    basis window = empty_basis(scratch, &T->range, band);
    if (!weight || scratch->failed || !basis_reserve(&window, band))
        return OUT_OF_MEMORY();
    for (int64_t j = 0; j < n; j++) {
        copy_window(T, 0, j, as_column(column, m));
        const double before = norm(&T->range, column),
                     after = basis_orthogonalize(&window, min64(j, band), column, h);
        /* A dependent column gives q = 0; its own norm on the diagonal keeps R regular. */
        const bool dependent = after <= DEPENDENT * before;
        weight[j] = before == 0 ? 0 : 1 / square(dependent ? before : after);
        store_row(&L, j, band, h, weight);
        scale_into(&T->range, dependent ? 0 : 1 / after, column, basis_vector(&window, j % band));
    }
    return factored_hermitian(request, L, weight, K);
}

int build_imgs(const precond_request *request, precond **K)
{
    const int64_t band = min64(option_integer(request->options, OPT_BAND, 10), columns_of(request->T) - 1);
    if (band <= 0) /* Lemma 3.1 */
        return build_diag(request, K);
    arena scratch = {0};
    return arena_finish(&scratch, factor(request, &scratch, band, K));
}
