/* The whole strategy of method auto is the table at the end of this file. */
#include "auto/routes.h"

#include "auto/choice.h"
#include "sparse/band.h"

/* A matrix-free, badly scaled A is better stored, since only its entries can be scaled. */
static bool may_iterate(facts *f)
{
    return !truncates(f) && !(f->looks_badly_scaled && cost_of_dense_copy(f) < INFINITY);
}

static bool is_large_dense(facts *f)
{
    return f->is_dense && columns_of(f->T) >= 96;
}

static bool suits_krylov(facts *f)
{
    return f->is_square && may_iterate(f) && !f->cut_is_given && !(f->is_dense && f->precond == PRECOND_AUTO);
}

/* No factor of A itself takes an empty row. */
static bool suits_multigrid_cg(facts *f)
{
    if (f->precond == PRECOND_AMG)
        return f->is_hermitian && f->is_stored && !f->cut_is_given;
    return (f->is_square ? prefers_multigrid : may_take_multigrid)(f, square_subject(f));
}

static bool suits_multigrid(facts *f)
{
    return f->is_stored && !truncates(f) && (f->precond == PRECOND_AMG || prefers_multigrid(f, OF_GRAM));
}

static bool may_be_definite(facts *f)
{
    return f->is_square && f->is_stored && f->symmetric_scale;
}

static bool suits_lu(facts *f)
{
    return f->is_square && f->is_stored && (f->precond != PRECOND_AMG || f->is_hermitian);
}

static bool has_no_copy(facts *f)
{
    return suits_krylov(f) && (f->is_stored || cost_of_dense_copy(f) == INFINITY);
}

static bool suits_lsqr(facts *f)
{
    return !f->is_dense && (f->A->can & CAN_ADJOINT) && may_iterate(f);
}

/* A square matrix has a cheaper factor of its own, and a small one has nothing to gain. */
static bool is_banded(facts *f)
{
    enum { FEWEST_COLUMNS = 64 };
    return f->is_stored && !f->is_dense && !f->is_square && !truncates(f) &&
           columns_of(f->T) >= FEWEST_COLUMNS && has_narrow_band(f->T);
}

static bool is_stored(facts *f)
{
    return f->is_stored;
}

static bool is_very_tall(facts *f)
{
    if (f->precond == PRECOND_SKETCH)
        return f->is_stored;
    return f->is_dense && !f->for_blocks && columns_of(f->T) >= 100 &&
           rows_of(f->T) >= 3 * sketch_height(f->T);
}

static bool is_dense(facts *f)
{
    return f->is_dense;
}

static bool suits_qr(facts *f)
{
    return f->is_stored && (f->precond == PRECOND_SKETCH || !truncates(f));
}

static bool suits_weighted(facts *f)
{
    return f->is_stored && !f->cut_is_given && is_badly_scaled(f, true);
}

/* Its factor takes about n³ multiplications, however few the rows are; this many unknowns take seconds. */
static bool suits_padding(facts *f)
{
    enum { MOST_UNKNOWNS = 2000 };
    return f->is_dense && f->A != f->T && columns_of(f->A) <= MOST_UNKNOWNS && suits_weighted(f);
}

static bool fits_as_dense(facts *f)
{
    return !f->is_dense &&
           (!f->is_stored || f->precond == PRECOND_AUTO || f->precond == PRECOND_QR ||
            f->precond == PRECOND_AMG || truncates(f)) &&
           cost_of_dense_copy(f) < INFINITY;
}

static bool takes_precond(facts *f)
{
    return f->is_stored && !truncates(f) && f->precond != PRECOND_NONE;
}

static bool always(facts *f)
{
    (void)f;
    return true;
}

enum { UNEVEN_ROWS = BADLY_SCALED | EXTREME_ROWS, NOT_FOR_GRAPH = LU_WAS_TRIED | MULTIGRID_WAS_TRIED };
/* Precond amg puts multigrid first whatever it costs, and keeps the factors for where that declines. */
enum { OR_AMG = BY_DEFAULT | BY_AMG };

/* clang-format off */
const route routes[MOST_ROUTES] = {
    /* name           runs under                       if                  or after         never after                   unless dearer        by */
    {"low-rank",      BY_DEFAULT,                      is_large_dense,     0,               0,                            NULL,                prepare_low_rank},
    /* Square systems, while they may be regular. */
    {"krylov",        BY_DEFAULT | BY_PRECOND | ITERATES, suits_krylov,    0,               LOST_RANK,                    NULL,                prepare_krylov},
    {"multigrid-cg",  OR_AMG | ITERATES,               suits_multigrid_cg, 0,               LOST_RANK,                    NULL,                prepare_multigrid_cg},
    {"cholesky",      OR_AMG,                          may_be_definite,    0,               LOST_RANK,                    NULL,                prepare_hermitian},
    {"deflated-cg",   OR_AMG | ITERATES,               NULL,               SEMIDEFINITE,    0,                            NULL,                prepare_deflated_cg},
    {"deflated-amg",  BY_DEFAULT | ITERATES,           NULL,               SEMIDEFINITE,    MULTIGRID_WAS_TRIED,          NULL,                prepare_deflated_amg},
    {"lu",            OR_AMG,                          suits_lu,           0,               LOST_RANK,                    NULL,                prepare_lu},
    {"careful-lu",    OR_AMG,                          NULL,               UNSTABLE_PIVOTS, 0,                            NULL,                prepare_careful_lu},
    {"robust-krylov", BY_DEFAULT | BY_PRECOND | ITERATES, has_no_copy,     0,               LOST_RANK | LU_WAS_TRIED,     NULL,                prepare_robust_krylov},
    /* Least squares, from the cheapest to the safest. */
    {"band",          BY_DEFAULT,                      is_banded,          0,               0,                            NULL,                prepare_band},
    {"quick-lsqr",    BY_DEFAULT | ITERATES,           suits_lsqr,         0,               LU_WAS_TRIED,                 NULL,                prepare_quick_lsqr},
    {"multigrid",     OR_AMG | ITERATES,               suits_multigrid,    0,               NOT_FOR_GRAPH,                NULL,                prepare_multigrid},
    {"gram",          OR_AMG,                          is_stored,          0,               BEYOND_GRAM | BADLY_SCALED,   NULL,                prepare_gram},
    {"sketch",        BY_DEFAULT | BY_SKETCH,          is_very_tall,       0,               LOST_RANK | UNEVEN_ROWS,      NULL,                prepare_sketch},
    {"householder",   OR_AMG,                          is_dense,           0,               BADLY_SCALED,                 NULL,                prepare_householder},
    {"qr",            OR_AMG | BY_QR | BY_SKETCH,      suits_qr,           0,               BADLY_SCALED,                 cost_of_sparse_qr,   prepare_qr},
    {"weighted",      OR_AMG | BY_QR | BY_SKETCH,      suits_weighted,     BADLY_SCALED,    0,                            cost_of_weighted_qr, prepare_weighted},
    {"padded-copy",   OR_AMG | BY_QR | BY_SKETCH,      suits_padding,      0,               0,                            NULL,                prepare_padded_copy},
    {"dense-copy",    ALWAYS,                          fits_as_dense,      0,               0,                            NULL,                prepare_dense_copy},
    /* Where no factor fits. */
    {"lsqr",          OR_AMG | BY_PRECOND | ITERATES,  takes_precond,      0,               LOST_RANK | BEYOND_ITERATION, NULL,                prepare_preconditioned_lsqr},
    {"plain-lsqr",    ALWAYS | ITERATES,               always,             0,               BEYOND_ITERATION,             NULL,                prepare_plain_lsqr},
};
/* clang-format on */
