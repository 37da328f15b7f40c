/* Tikhonov regularisation on A = U M, with M = D Vᴴ. For a difference L, write x = L⁻ y + null z, where L⁻
 * sums y up. The free part z fits whatever M null can, and y solves a standard problem with the rest of
 * M L⁻ (Eldén). */
#include "dense/dense.h"
#include "dense/kernels.h"
#include "regularize/filtered.h"

/* y -= image (imageᴴ y); z gets those coefficients. */
static void split_off_null(const tikhonov *form, scalar *y, scalar z[2])
{
    z[0] = z[1] = 0;
    add_product_with(form->null_image, true, 1, y, z);
    add_product_with(form->null_image, false, -1, z, y);
}

static int find_null_space(tikhonov *form)
{
    const int64_t n = form->M.columns, k = form->M.rows;
    for (int64_t j = 0; j < form->order; j++) {
        scalar *w = column_of(form->null, j), *image = column_of(form->null_image, j);
        for (int64_t i = 0; i < n; i++)
            w[i] = (j == 0 ? 1 : (2 * (double)i + 1) / (double)n - 1) / sqrt((double)n);
        zero_scalars(k, image);
        add_product_with(form->M, false, 1, w, image);
        for (int pass = 0; j > 0 && pass < 2; pass++) {
            const scalar overlap = dense_kernels()->dot(k, form->null_image.at, image);
            dense_kernels()->linear(k, -overlap, form->null_image.at, 1, image, image);
            dense_kernels()->linear(n, -overlap, form->null.at, 1, w, w);
        }
        const double length = sqrt(real_part(dense_kernels()->dot(k, image, image)));
        if (!(length > 16 * EPS * sqrt((double)n) * form->F->norm))
            return FAIL(KRYLSQ_ERROR_UNSUPPORTED, "A and the penalty both ignore a constant or linear x, so "
                                                  "the solution is not unique; use penalty identity");
        dense_kernels()->linear(k, 1 / length, image, 0, image, image);
        dense_kernels()->linear(n, 1 / length, w, 0, w, w);
    }
    return KRYLSQ_OK;
}

int tikhonov_setup(arena *pool, team *t, const decomposition *F, int64_t order, tikhonov *form)
{
    const int64_t n = F->V.length, k = F->rank;
    *form = (tikhonov){.F = F, .order = min64(order, n)};
    if (form->order == 0)
        return KRYLSQ_OK;
    form->M = take_block(pool, k, n);
    form->null = take_block(pool, n, form->order);
    form->null_image = take_block(pool, k, form->order);
    const block summed = take_block(pool, k, n), seen = some_columns(summed, form->order, n - form->order);
    scalar *unit = ZEROS(pool, scalar, k), *v = TAKE(pool, scalar, n), z[2];
    TRY(arena_status(pool));
    for (int64_t i = 0; i < k; i++) {
        unit[i] = F->D[i];
        expand(&F->V, as_column(unit, k), as_column(v, F->V.length));
        unit[i] = 0;
        copy_block(as_column(v, n), true, some_rows(form->M, i, 1));
    }
    TRY(find_null_space(form));
    copy_block(form->M, false, summed);
    for (int64_t j = 0; j < n; j++)
        split_off_null(form, column_of(summed, j), z);
    for (int64_t pass = 0; pass < form->order; pass++)
        for (int64_t j = n - 2; j >= 0; j--)
            dense_kernels()->linear(k, 1, column_of(summed, j + 1), 1, column_of(summed, j),
                                    column_of(summed, j));
    linop *standard = dense_operator(pool, t, seen);
    if (!standard)
        return OUT_OF_MEMORY();
    TRY(decompose(
        pool, standard,
        (decomposition_request){.method = METHOD_SVD,
                                .how = {.cut = {.pivot = -1, .relative = 4 * EPS}, .memory_limit = INFINITY}},
        &form->standard));
    form->standard.rank = min64(form->standard.rank, k - form->order);
    return KRYLSQ_OK;
}

/* x = L⁻ y + null z, where y is in the tail of x, and c = Uᴴb is destroyed. */
static void leave_standard_form(const tikhonov *form, scalar *c, scalar *x)
{
    scalar z[2];
    zero_scalars(form->order, x);
    for (int64_t pass = 0; pass < form->order; pass++)
        for (int64_t j = 1; j < form->M.columns; j++)
            x[j] += x[j - 1];
    add_product_with(form->M, false, -1, x, c);
    split_off_null(form, c, z);
    add_product_with(form->null, false, 1, z, x);
}

int solve_tikhonov(arena *work, const tikhonov *form, const scalar *b, rule_request request, path *p,
                   choice *chosen, scalar *x)
{
    const decomposition *F = form->F, *S = form->order > 0 ? &form->standard : F;
    scalar *rotated = TAKE(work, scalar, F->U.length), *c = TAKE(work, scalar, F->rank),
           *y = TAKE(work, scalar, F->rank), z[2];
    double *data = TAKE(work, double, S->rank), *signal = TAKE(work, double, S->rank);
    TRY(arena_status(work));
    copy_scalars(F->U.length, b, rotated);
    double rest = square(contract_vector(&F->U, F->rank, rotated, c));
    copy_scalars(F->rank, c, y);
    if (form->order > 0) {
        copy_scalars(F->rank, c, rotated);
        split_off_null(form, rotated, z);
        rest += square(contract_vector(&S->U, S->rank, rotated, y));
    }
    for (int64_t i = 0; i < S->rank; i++)
        data[i] = squared(y[i]);
    request.rows = fmax(1, request.rows - (double)form->order);
    if (request.rule != RULE_NONE)
        TRY(choose_lambda(work,
                          &(spectrum){.count = S->rank,
                                      .sigma = S->D,
                                      .data = data,
                                      .rest = rest,
                                      .rows = request.rows,
                                      .signal = signal},
                          request, p, chosen));
    for (int64_t i = 0; i < S->rank; i++)
        y[i] *= filter(S->D[i], chosen->parameter);
    truncated_solution(S, S->rank, y, x + form->order);
    if (form->order > 0)
        leave_standard_form(form, c, x);
    return KRYLSQ_OK;
}

int project_on_singular_vectors(arena *work, const decomposition *F, const scalar *b, double lambda,
                                leading_fit *out)
{
    /* A filter factor is the square of this. */
    const double negligible = 1.0 / 32;
    int64_t k = 0;
    while (k < F->rank && F->D[k] > negligible * lambda)
        k++;
    const block D = take_block(work, k, k), V = take_block(work, F->V.length, k),
                B = take_block(out->pool, k, V.rows);
    scalar *rotated = TAKE(work, scalar, F->U.length), *c = TAKE(out->pool, scalar, k);
    TRY(arena_status(work));
    TRY(arena_status(out->pool));
    if (k == 0)
        return KRYLSQ_OK;
    set_identity(D);
    scale_block(D, F->D, NULL);
    expand(&F->V, D, V);
    copy_block(V, true, B);
    copy_scalars(F->U.length, b, rotated);
    contract_vector(&F->U, k, rotated, c);
    out->B = B;
    out->c = c;
    return KRYLSQ_OK;
}
