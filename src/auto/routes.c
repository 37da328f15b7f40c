/* The whole strategy of method auto is the table at the end of this file. */
#include "auto/routes.h"

#include "auto/cost.h"

static bool may_be_regular(facts *f, const findings *known)
{
    return f->is_square && !known->is_singular;
}

/* A matrix-free A in uneven units is better stored, since only its entries can be scaled. */
static bool may_iterate(facts *f)
{
    return !truncates(f) && !(f->looks_uneven && cost_of_dense_copy(f) < INFINITY);
}

static bool is_large_dense(facts *f, const findings *known)
{
    (void)known;
    return f->is_dense && columns_of(f->T) >= 96;
}

static bool suits_krylov(facts *f, const findings *known)
{
    return may_be_regular(f, known) && may_iterate(f) && !f->cut_is_given &&
           !(f->is_dense && f->precond == PRECOND_AUTO);
}

static bool may_be_definite(facts *f, const findings *known)
{
    return may_be_regular(f, known) && f->is_stored && f->symmetric_scale;
}

static bool is_semidefinite(facts *f, const findings *known)
{
    return known->generalised && !f->cut_is_given;
}

static bool is_stored_square(facts *f, const findings *known)
{
    return may_be_regular(f, known) && f->is_stored;
}

static bool lu_was_unstable(facts *f, const findings *known)
{
    return known->lu_was_unstable && f->T->backend->careful_lu;
}

static bool has_no_lu(facts *f, const findings *known)
{
    return suits_krylov(f, known) && !known->was_factored &&
           (f->is_stored || cost_of_dense_copy(f) == INFINITY);
}

static bool suits_quick_lsqr(facts *f, const findings *known)
{
    return !f->is_dense && (f->A->can & CAN_ADJOINT) && may_iterate(f) && !known->was_factored;
}

static bool suits_gram(facts *f, const findings *known)
{
    return f->is_stored && !known->is_beyond_gram && !known->needs_row_care;
}

static bool is_very_tall(facts *f, const findings *known)
{
    if (f->precond == PRECOND_SKETCH)
        return f->is_stored;
    return f->is_dense && !known->is_singular && !known->needs_row_care && !f->for_blocks &&
           columns_of(f->T) >= 100 && rows_of(f->T) >= 3 * sketch_height(f->T);
}

static bool is_dense(facts *f, const findings *known)
{
    return f->is_dense && !known->needs_row_care;
}

static bool is_stored(facts *f, const findings *known)
{
    return f->is_stored && !known->needs_row_care && (f->precond == PRECOND_SKETCH || !truncates(f));
}

static bool has_uneven_units(facts *f, const findings *known)
{
    return known->needs_row_care || (!f->cut_is_given && is_uneven(f, true));
}

static bool fits_as_dense(facts *f, const findings *known)
{
    (void)known;
    return !f->is_dense &&
           (!f->is_stored || f->precond == PRECOND_AUTO || f->precond == PRECOND_QR || truncates(f)) &&
           cost_of_dense_copy(f) < INFINITY;
}

static bool may_have_full_rank(facts *f, const findings *known)
{
    return f->is_stored && !known->is_singular && !truncates(f) && f->precond != PRECOND_NONE;
}

static bool always(facts *f, const findings *known)
{
    (void)f, (void)known;
    return true;
}

/* clang-format off */
const route routes[MOST_ROUTES] = {
    /* name           runs under                           if                  unless dearer        by */
    {"low-rank",      BY_DEFAULT,                         is_large_dense,     NULL,                prepare_low_rank},
    /* Square systems, while they may be regular. */
    {"krylov",        BY_DEFAULT | BY_PRECOND | ITERATES, suits_krylov,       NULL,                prepare_krylov},
    {"cholesky",      BY_DEFAULT,                         may_be_definite,    NULL,                prepare_hermitian},
    {"deflated-cg",   BY_DEFAULT | ITERATES,              is_semidefinite,    NULL,                prepare_deflated_cg},
    {"lu",            BY_DEFAULT,                         is_stored_square,   NULL,                prepare_lu},
    {"careful-lu",    BY_DEFAULT,                         lu_was_unstable,    NULL,                prepare_careful_lu},
    {"robust-krylov", BY_DEFAULT | BY_PRECOND | ITERATES, has_no_lu,          NULL,                prepare_robust_krylov},
    /* Least squares, from the cheapest to the safest. */
    {"quick-lsqr",    BY_DEFAULT | ITERATES,              suits_quick_lsqr,   NULL,                prepare_quick_lsqr},
    {"gram",          BY_DEFAULT,                         suits_gram,         NULL,                prepare_gram},
    {"sketch",        BY_DEFAULT | BY_SKETCH,             is_very_tall,       NULL,                prepare_sketch},
    {"householder",   BY_DEFAULT,                         is_dense,           NULL,                prepare_householder},
    {"qr",            BY_DEFAULT | BY_QR | BY_SKETCH,     is_stored,          cost_of_sparse_qr,   prepare_qr},
    {"weighted",      BY_DEFAULT | BY_QR | BY_SKETCH,     has_uneven_units,   cost_of_weighted_qr, prepare_weighted},
    {"dense-copy",    ALWAYS,                             fits_as_dense,      NULL,                prepare_dense_copy},
    /* Where no factor fits. */
    {"lsqr",          BY_DEFAULT | BY_PRECOND | ITERATES, may_have_full_rank, NULL,                prepare_preconditioned_lsqr},
    {"plain-lsqr",    ALWAYS | ITERATES,                  always,             NULL,                prepare_plain_lsqr},
};
/* clang-format on */
