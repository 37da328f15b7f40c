#include "refine/null_growth.h"

#include "dense/dense.h"
#include "refine/fit.h"

static double residual_of(linop *A, block b, block x, block r)
{
    copy_block(b, false, r);
    apply_add(A, -1, x.at, 1, r.at);
    return weighted_norm(r, NULL);
}

int compare_with_basic(const fitting *how, block B, block X, const certificate *each, bool *is_spoilt)
{
    const fitting unprojected = {.F = how->F, .A = how->A, .work = how->work, .is_basic = true};
    const double *scale = how->F->scaling.column;
    const block r = take_block(how->work, B.rows, 1), basic = take_block(how->work, X.rows, 1);
    TRY(arena_status(how->work));
    for (int64_t j = 0; j < X.columns && !*is_spoilt; j++) {
        const block b = some_columns(B, j, 1), x = some_columns(X, j, 1);
        const double size = weighted_norm(b, NULL),
                     removable = each[j].backward * equilibrated_norm(x, scale);
        if (removable <= fmax(NEGLIGIBLE_MISFIT, how->tol) * size)
            continue;
        const int status = refine_fit(&unprojected, b, basic, &(certificate){0});
        *is_spoilt = status == DECLINED; /* then x has passed by its length alone */
        if (status != KRYLSQ_OK)
            return *is_spoilt ? KRYLSQ_OK : status;
        const double most = LOSS_MARGIN * residual_of(how->A, b, basic, r) +
                            fmax(NEGLIGIBLE_MISFIT, how->tol) * (size + equilibrated_norm(basic, scale));
        *is_spoilt = judge(&(evidence){.loss = residual_of(how->A, b, x, r) / most}) != ACCEPTED;
    }
    return KRYLSQ_OK;
}
