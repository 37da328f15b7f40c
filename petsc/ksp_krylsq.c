/* The KSP type "krylsq": any Mat as a distributed callback matrix, and the PC as the preconditioner; or a
 * tall Mat without one as stored rows. Load it with -dll_append, or link it and call KSPRegister(KSPKRYLSQ,
 * KSPCreate_Krylsq). */
#include <petsc/private/kspimpl.h>

#include "krylsq.h"
#include "krylsq_petsc.h"
#include "rows.h"

#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
#error "The plug-in needs PETSc with real double precision"
#endif

#if PETSC_VERSION_LT(3, 24, 0)
#define KSP_CONVERGED_ATOL_NORMAL_EQUATIONS KSP_CONVERGED_ATOL_NORMAL
#define KSP_CONVERGED_RTOL_NORMAL_EQUATIONS KSP_CONVERGED_RTOL_NORMAL
#endif

enum { MOST_OPTIONS = 64, VALUE_LENGTH = 64 };

typedef struct context {
    KSP ksp;
    char values[MOST_OPTIONS][VALUE_LENGTH]; /* by the index of krylsq_option_at; empty if not given */
    krylsq_matrix *A;
    krylsq_solver *solver;
    own_rows rows; /* if its x is set, A is of these */
    PetscBool suits_rows;
    Vec range, domain[2]; /* like the caller's */
    PetscBool has_ghosts; /* so their arrays are longer than ours */
    PetscReal reference, first_norm;
    PetscErrorCode error; /* of a callback */
} context;

#define CALL_KRYLSQ(self, call)                                                                              \
    PetscCheck((call) >= 0, PetscObjectComm((PetscObject)(self)->ksp), PETSC_ERR_LIB, "krylsq: %s",          \
               krylsq_last_error())

static const char *given(const context *self, const char *name)
{
    for (int k = 0; krylsq_option_at(k); k++)
        if (strcmp(krylsq_option_at(k)->name, name) == 0)
            return self->values[k];
    return "";
}

typedef enum action { MULTIPLY, MULTIPLY_TRANSPOSE, PRECONDITION, PRECONDITION_TRANSPOSE } action;

/* Copies `in` to v, or v to `out`. */
static PetscErrorCode exchange(Vec v, const double *in, double *out)
{
    PetscScalar *own = NULL;
    PetscInt length = 0;
    PetscCall(VecGetLocalSize(v, &length));
    PetscCall(VecGetArray(v, &own));
    if (length > 0 && own && (in || out))
        PetscCall(PetscMemcpy(in ? own : out, in ? in : own, (size_t)length * sizeof *own));
    return VecRestoreArray(v, &own);
}

static PetscErrorCode act(context *self, action what, const double *in, double *out)
{
    MatNullSpace null = NULL;
    static double nothing; /* PETSc wants an array even for an empty slice */
    Vec from = what == MULTIPLY_TRANSPOSE ? self->range : self->domain[0],
        to = what == MULTIPLY ? self->range : self->domain[1];
    Mat A = NULL;
    PetscCall(KSPGetOperators(self->ksp, &A, NULL));
    PetscCall(MatGetNullSpace(A, &null));
    PetscCall(self->has_ghosts ? exchange(from, in, NULL) : VecPlaceArray(from, in ? in : &nothing));
    if (!self->has_ghosts)
        PetscCall(VecPlaceArray(to, out ? out : &nothing));
    PetscErrorCode error = what == MULTIPLY             ? MatMult(A, from, to)
                           : what == MULTIPLY_TRANSPOSE ? MatMultTranspose(A, from, to)
                           : what == PRECONDITION       ? PCApply(self->ksp->pc, from, to)
                                                        : PCApplyTranspose(self->ksp->pc, from, to);
    if (!error && null && (what == PRECONDITION || what == PRECONDITION_TRANSPOSE))
        error = MatNullSpaceRemove(null, to);
    PetscCall(self->has_ghosts ? exchange(to, NULL, out) : VecResetArray(to));
    if (!self->has_ghosts)
        PetscCall(VecResetArray(from));
    return self->error = self->error ? self->error : error;
}

static int multiply(void *self, const double *in, double *out)
{
    return act(self, MULTIPLY, in, out);
}

static int multiply_transpose(void *self, const double *in, double *out)
{
    return act(self, MULTIPLY_TRANSPOSE, in, out);
}

static int precondition(void *self, const double *in, double *out)
{
    return act(self, PRECONDITION, in, out);
}

static int precondition_transpose(void *self, const double *in, double *out)
{
    return act(self, PRECONDITION_TRANSPOSE, in, out);
}

static int sum(void *self, double *values, int64_t count)
{
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM,
                         PetscObjectComm((PetscObject)((context *)self)->ksp));
}

/* A rule, and method hybrid, decide for themselves when to stop. */
static PetscBool regularizes(const context *self)
{
    const char *rule = given(self, "rule");
    return (*rule && strcmp(rule, "none") != 0) || *given(self, "noise") ||
           strcmp(given(self, "method"), "hybrid") == 0;
}

/* PETSc's monitors and history. Its test of divergence, or the user's own test, may stop the solve. */
static PetscErrorCode report_step(context *self, PetscInt step, PetscReal norm)
{
    KSP ksp = self->ksp;
    ksp->its = step;
    ksp->rnorm = norm;
    PetscCall(KSPLogResidualHistory(ksp, norm));
    PetscCall(KSPMonitor(ksp, step, norm));
    if (ksp->converged != KSPConvergedDefault)
        PetscCall(ksp->converged(ksp, step, norm, &ksp->reason, ksp->cnvP));
    else if (!regularizes(self) && ksp->normtype != KSP_NORM_NONE &&
             norm > ksp->divtol * PetscMax(self->reference, self->first_norm))
        ksp->reason = KSP_DIVERGED_DTOL;
    return 0;
}

static int monitor(void *data, const krylsq_progress *progress)
{
    context *self = data;
    if (!self->ksp->reason && !self->error)
        self->error = report_step(self, (PetscInt)progress->iteration, progress->estimate * self->reference);
    return self->error || self->ksp->reason;
}

static PetscErrorCode close_matrix(context *self)
{
    krylsq_solver_free(self->solver);
    krylsq_matrix_free(self->A);
    self->solver = NULL;
    self->A = NULL;
    return free_own_rows(&self->rows);
}

static PetscErrorCode reset(KSP ksp)
{
    context *self = ksp->data;
    PetscCall(close_matrix(self));
    PetscCall(VecDestroy(&self->range));
    PetscCall(VecDestroy(&self->domain[0]));
    return VecDestroy(&self->domain[1]);
}

static PetscErrorCode open_callbacks(context *self, Mat A)
{
    PetscInt m = 0, n = 0;
    PetscBool transposes = PETSC_FALSE, swaps_operator = PETSC_FALSE;
    PetscCall(MatGetLocalSize(A, &m, &n));
    PetscCall(MatHasOperation(A, MATOP_MULT_TRANSPOSE, &transposes));
    PetscCall(PetscObjectTypeCompare((PetscObject)self->ksp->pc, PCEISENSTAT, &swaps_operator));
    transposes = transposes && !swaps_operator; /* for one that has only products */
    CALL_KRYLSQ(
        self, krylsq_matrix_callback(&self->A, m, n, multiply, transposes ? multiply_transpose : NULL, self));
    return 0;
}

/* Stored rows give no iterate that all ranks could show, so they have no monitor. */
static PetscErrorCode open_matrix(context *self, PetscBool as_rows)
{
    MPI_Comm comm = PetscObjectComm((PetscObject)self->ksp);
    PetscMPIInt rank = 0, ranks = 0;
    int status = KRYLSQ_OK;
    Mat A = NULL;
    PetscCall(close_matrix(self));
    PetscCall(KSPGetOperators(self->ksp, &A, NULL));
    PetscCallMPI(MPI_Comm_rank(comm, &rank));
    PetscCallMPI(MPI_Comm_size(comm, &ranks));
    PetscCall(as_rows ? open_own_rows(A, &self->rows, &self->A, &status) : open_callbacks(self, A));
    CALL_KRYLSQ(self, status);
    if (ranks > 1)
        CALL_KRYLSQ(self, krylsq_matrix_distribute(self->A, rank, ranks, sum, self));
    CALL_KRYLSQ(self, krylsq_solver_new(&self->solver, self->A));
    CALL_KRYLSQ(self, krylsq_set_monitor(self->solver, as_rows ? NULL : monitor, self));
    return 0;
}

/* PETSc gives a PC that nobody has chosen an incomplete factor, which no rectangular matrix has. */
static PetscErrorCode drop_default_pc(KSP ksp)
{
    PetscInt m = 0, n = 0;
    PetscBool is_default = PETSC_FALSE, is_chosen = PETSC_FALSE;
    const char *prefix = NULL;
    PCType type = NULL;
    Mat P = NULL;
    PetscCall(KSPGetOperators(ksp, NULL, &P));
    PetscCall(MatGetSize(P, &m, &n));
    PetscCall(PCGetType(ksp->pc, &type));
    PetscCall(PCGetOptionsPrefix(ksp->pc, &prefix));
    PetscCall(PetscOptionsHasName(((PetscObject)ksp->pc)->options, prefix, "-pc_type", &is_chosen));
    PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp->pc, &is_default, PCBJACOBI, PCILU, PCICC, ""));
    return m != n && (!type || (is_default && !is_chosen)) ? PCSetType(ksp->pc, PCNONE) : 0;
}

static PetscErrorCode set_up(KSP ksp)
{
    context *self = ksp->data;
    const char *limit = given(self, "memory-limit");
    Mat A = NULL;
    PetscCall(reset(ksp));
    PetscCall(KSPGetOperators(ksp, &A, NULL));
    PetscCall(drop_default_pc(ksp));
    PetscCall(suits_own_rows(A, *limit ? strtod(limit, NULL) : krylsq_memory_limit(), &self->suits_rows));
    return open_matrix(self, PETSC_FALSE);
}

static PetscErrorCode take_vectors(context *self)
{
    const Vec given[2] = {self->ksp->vec_sol, self->ksp->vec_rhs}; /* NOLINT(misc-misplaced-const) */
    if (self->range)
        return 0;
    self->has_ghosts = PETSC_FALSE;
    for (int k = 0; k < 2; k++) {
        Vec local = NULL;
        PetscCall(VecDuplicate(given[0], &self->domain[k]));
        PetscCall(VecGhostGetLocalForm(given[k], &local));
        self->has_ghosts = self->has_ghosts || (local && local != given[k]);
        PetscCall(VecGhostRestoreLocalForm(given[k], &local));
    }
    return VecDuplicate(given[1], &self->range);
}

/* The settings of PETSc's own test, unless another is in use. */
static const KSPConvergedDefaultCtx *default_test(const context *self)
{
    return self->ksp->converged == KSPConvergedDefault && self->ksp->normtype != KSP_NORM_NONE
               ? self->ksp->cnvP
               : NULL;
}

/* ‖b - A x‖ or ‖Aᵀ(b - A x)‖; x may be NULL. */
static PetscErrorCode measure(const context *self, Vec x, PetscBool normal, PetscReal *norm)
{
    Mat A = NULL;
    PetscCall(KSPGetOperators(self->ksp, &A, NULL));
    PetscCall(x ? MatResidual(A, self->ksp->vec_rhs, x, self->range)
                : VecCopy(self->ksp->vec_rhs, self->range));
    if (normal)
        PetscCall(MatMultTranspose(A, self->range, self->domain[0]));
    return VecNorm(normal ? self->domain[0] : self->range, NORM_2, norm);
}

static PetscErrorCode stops_on_normal(const context *self, PetscBool *normal)
{
    const char *method = given(self, "method");
    PetscInt m = 0, n = 0;
    PetscCall(VecGetSize(self->range, &m));
    PetscCall(VecGetSize(self->domain[0], &n));
    if (*given(self, "stop"))
        *normal = strcmp(given(self, "stop"), "normal") == 0;
    else
        *normal = m != n || strstr(method, "ls") || strstr(method, "-gmres") ||
                  strtod(given(self, "damp"), NULL) > 0;
    return 0;
}

static PetscErrorCode pass_settings(context *self, PetscBool normal)
{
    KSP ksp = self->ksp;
    PetscBool no_pc = PETSC_FALSE;
    PetscCall(PetscObjectTypeCompare((PetscObject)ksp->pc, PCNONE, &no_pc));
    Mat A = NULL;
    MatNullSpace null = NULL;
    PetscCall(KSPGetOperators(ksp, &A, NULL));
    PetscCall(MatGetNullSpace(A, &null));
    /* For least squares the PC stands for the normal equations, which have no sides. */
    const int side = ksp->pc_side == PC_LEFT && !normal ? KRYLSQ_LEFT : KRYLSQ_RIGHT;
    for (int k = KRYLSQ_RIGHT; k <= KRYLSQ_LEFT; k++)
        CALL_KRYLSQ(self, krylsq_set_preconditioner(self->solver, k,
                                                    k != side || (no_pc && !null) ? NULL : precondition,
                                                    precondition_transpose, self));
    for (int k = 0; krylsq_option_at(k); k++)
        if (krylsq_option_at(k)->scopes & KRYLSQ_SCOPE_SOLVER)
            CALL_KRYLSQ(self, krylsq_set_string(self->solver, krylsq_option_at(k)->name,
                                                *self->values[k] ? self->values[k] : NULL));
    if (!*given(self, "max-iter"))
        CALL_KRYLSQ(self, krylsq_set_int(self->solver, "max-iter", ksp->max_it));
    if (regularizes(self))
        return 0;
    CALL_KRYLSQ(self, krylsq_set_string(self->solver, "stop", normal ? "normal" : "residual"));
    if (!*given(self, "tol")) {
        const KSPConvergedDefaultCtx *test = default_test(self);
        const PetscReal from = test && test->initialrtol      ? self->first_norm
                               : test && test->mininitialrtol ? PetscMin(self->first_norm, self->reference)
                                                              : self->reference,
                        tol = self->reference > 0 ? PetscMax(ksp->rtol * from, ksp->abstol) / self->reference
                                                  : 1;
        CALL_KRYLSQ(self, krylsq_set_real(self->solver, "tol", test ? PetscMin(tol, PETSC_MAX_REAL) : 0));
    }
    return 0;
}

static KSPConvergedReason reason_for(const context *self, int status, PetscBool normal)
{
    const KSP ksp = self->ksp; /* NOLINT(misc-misplaced-const) */
    const PetscBool absolute = ksp->rnorm <= ksp->abstol;
    if (status == KRYLSQ_OK && regularizes(self))
        return KSP_CONVERGED_ITS;
    if (status == KRYLSQ_OK)
        return normal ? (absolute ? KSP_CONVERGED_ATOL_NORMAL_EQUATIONS : KSP_CONVERGED_RTOL_NORMAL_EQUATIONS)
               : absolute ? KSP_CONVERGED_ATOL
                          : KSP_CONVERGED_RTOL;
    if (ksp->reason)
        return ksp->reason;
    if (ksp->normtype == KSP_NORM_NONE
            ? status > 0
            : status == KRYLSQ_ITERATION_LIMIT && default_test(self) && default_test(self)->convmaxits)
        return KSP_CONVERGED_ITS;
    return status == KRYLSQ_ITERATION_LIMIT ? KSP_DIVERGED_ITS
           : status < 0                     ? KSP_DIVERGED_NANORINF
                                            : KSP_DIVERGED_BREAKDOWN;
}

/* Whatever asks for an iteration keeps one: a preconditioner, a method, a null space or another test. */
static PetscErrorCode choose_matrix(context *self)
{
    const char *method = given(self, "method");
    PetscObjectState state = 0;
    PetscBool no_pc = PETSC_FALSE;
    MatNullSpace null = NULL;
    Mat A = NULL;
    PetscCall(KSPGetOperators(self->ksp, &A, NULL));
    PetscCall(MatGetNullSpace(A, &null));
    PetscCall(PetscObjectTypeCompare((PetscObject)self->ksp->pc, PCNONE, &no_pc));
    PetscCall(PetscObjectStateGet((PetscObject)A, &state));
    const PetscBool as_rows = self->suits_rows && no_pc && !null && default_test(self) &&
                              !regularizes(self) && (!*method || strcmp(method, "auto") == 0);
    double is_stale = as_rows ? !self->rows.x || state != self->rows.state : self->rows.x != NULL;
    if (as_rows)
        PetscCallMPI(sum(self, &is_stale, 1));
    return is_stale > 0 ? open_matrix(self, as_rows) : 0;
}

/* Every rank gets the whole x, and keeps its slice. */
static int solve_by_rows(context *self, const double *b, double *x)
{
    const int64_t n = krylsq_matrix_info(self->A)->columns;
    double *whole = self->rows.x;
    PetscInt first = 0, end = 0;
    self->error = VecGetOwnershipRange(self->ksp->vec_sol, &first, &end);
    for (int64_t j = 0; j < n; j++)
        whole[j] = j >= first && j < end ? x[j - first] : 0;
    if (!self->ksp->guess_zero && sum(self, whole, n) != 0)
        return KRYLSQ_ERROR_CALLBACK;
    int status = krylsq_set_guess(self->solver, self->ksp->guess_zero ? NULL : whole);
    status = status < 0 ? status : krylsq_solve(self->solver, b, whole);
    for (PetscInt j = first; j < end; j++)
        x[j - first] = whole[j];
    return status;
}

static int solve_by_callbacks(context *self, const double *b, double *x)
{
    const int status = krylsq_set_guess(self->solver, self->ksp->guess_zero ? NULL : x);
    return status < 0 ? status : krylsq_solve(self->solver, b, x);
}

static PetscErrorCode solve(KSP ksp)
{
    context *self = ksp->data;
    const PetscScalar *b = NULL;
    PetscScalar *x = NULL;
    PetscBool normal = PETSC_FALSE;
    PCFailedReason pc_failure = PC_NOERROR;
    PetscCheck(!ksp->transpose_solve, PetscObjectComm((PetscObject)ksp), PETSC_ERR_SUP,
               "krylsq does not solve with the transpose; use MatCreateTranspose");
    PetscCall(take_vectors(self));
    PetscCall(choose_matrix(self));
    PetscCall(stops_on_normal(self, &normal));
    PetscCall(measure(self, NULL, normal, &self->reference));
    self->first_norm = self->reference;
    if (!ksp->guess_zero)
        PetscCall(measure(self, ksp->vec_sol, normal, &self->first_norm));
    PetscCall(PCGetFailedReason(ksp->pc, &pc_failure));
    double failures = pc_failure != PC_NOERROR;
    PetscCallMPI(sum(self, &failures, 1));
    ksp->reason = failures > 0                            ? KSP_DIVERGED_PC_FAILED
                  : PetscIsInfOrNanReal(self->first_norm) ? KSP_DIVERGED_NANORINF
                                                          : KSP_CONVERGED_ITERATING;
    if (!ksp->reason)
        PetscCall(report_step(self, 0, self->first_norm));
    if (ksp->reason)
        return 0;
    PetscCall(pass_settings(self, normal));
    PetscCall(VecGetArrayRead(ksp->vec_rhs, &b));
    PetscCall(VecGetArray(ksp->vec_sol, &x));
    self->error = 0;
    const int status = (self->rows.x ? solve_by_rows : solve_by_callbacks)(self, b, x);
    PetscCall(VecRestoreArray(ksp->vec_sol, &x));
    PetscCall(VecRestoreArrayRead(ksp->vec_rhs, &b));
    PetscCall(self->error);
    if (status !=
        KRYLSQ_ERROR_CALLBACK) /* without an error of PETSc's, that is a NaN from the Mat or the PC */
        CALL_KRYLSQ(self, status);
    const krylsq_report *report = krylsq_solver_report(self->solver);
    ksp->its = (PetscInt)report->iterations;
    ksp->rnorm = normal ? report->normal_residual_norm : report->residual_norm;
    if (self->rows.x) { /* as one step, like any direct solve in PETSc */
        ksp->its = 1;
        PetscCall(KSPLogResidualHistory(ksp, ksp->rnorm));
        PetscCall(KSPMonitor(ksp, 1, ksp->rnorm));
    }
    ksp->reason = reason_for(self, status, normal);
    return 0;
}

#if PETSC_VERSION_GE(3, 23, 0) /* where the type became the pointer */
typedef PetscOptionItems option_items;
#else
typedef PetscOptionItems *option_items;
#endif

static PetscErrorCode set_from_options(KSP ksp, option_items PetscOptionsObject)
{
    context *self = ksp->data;
    const krylsq_option *option = NULL;
    PetscOptionsHeadBegin(PetscOptionsObject, "KSP krylsq options");
    for (int k = 0; k < MOST_OPTIONS && (option = krylsq_option_at(k)); k++) {
        char flag[VALUE_LENGTH], value[VALUE_LENGTH] = "";
        PetscBool is_set = PETSC_FALSE;
        if (!(option->scopes & KRYLSQ_SCOPE_SOLVER))
            continue;
        PetscCall(PetscSNPrintf(flag, sizeof flag, "-ksp_krylsq_%s", option->name));
        for (char *dash = flag; (dash = strchr(dash + 1, '-'));)
            *dash = '_';
        PetscCall(PetscOptionsString(flag, option->help, "",
                                     *self->values[k] ? self->values[k] : option->default_value, value,
                                     sizeof value, &is_set));
        if (is_set)
            PetscCall(PetscStrncpy(self->values[k], value, VALUE_LENGTH));
    }
    PetscOptionsHeadEnd();
    return 0;
}

static PetscErrorCode view(KSP ksp, PetscViewer viewer)
{
    const context *self = ksp->data;
    const krylsq_report *report = krylsq_solver_report(self->solver);
    PetscBool is_ascii = PETSC_FALSE;
    PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &is_ascii));
    for (int k = 0; is_ascii && krylsq_option_at(k); k++)
        if (*self->values[k])
            PetscCall(
                PetscViewerASCIIPrintf(viewer, "  %s=%s\n", krylsq_option_at(k)->name, self->values[k]));
    if (is_ascii && report)
        PetscCall(PetscViewerASCIIPrintf(viewer, "  krylsq %s: last solve by %s, %s\n", krylsq_version(),
                                         report->method, krylsq_status_name(report->status)));
    if (is_ascii && report && self->rows.x)
        PetscCall(PetscViewerASCIIPrintf(viewer, "  on stored rows: %s; rank %lld, error estimate %.1e\n",
                                         report->route, (long long)report->rank, report->error_estimate));
    if (is_ascii && report && strcmp(report->rule, "none") != 0)
        PetscCall(PetscViewerASCIIPrintf(viewer, "  rule %s chose %g\n", report->rule, report->parameter));
    return 0;
}

/* For monitors that want x during the solve. */
static PetscErrorCode build_solution(KSP ksp, Vec v, Vec *result)
{
    const context *self = ksp->data;
    PetscScalar *x = NULL;
    if (!v) {
        if (!ksp->work)
            PetscCall(KSPSetWorkVecs(ksp, 1));
        v = ksp->work[0];
    }
    PetscCall(VecGetArray(v, &x));
    const int status = krylsq_progress_solution(&(krylsq_progress){.solver = self->solver}, x);
    PetscCall(VecRestoreArray(v, &x));
    if (status != KRYLSQ_OK) /* before the first step, or after the last */
        PetscCall(VecCopy(ksp->vec_sol, v));
    if (result)
        *result = v;
    return 0;
}

static PetscErrorCode destroy(KSP ksp)
{
    PetscCall(reset(ksp));
    return KSPDestroyDefault(ksp);
}

PetscErrorCode KSPCreate_Krylsq(KSP ksp)
{
    context *self = NULL;
    PetscCall(PetscNew(&self));
    self->ksp = ksp;
    ksp->data = self;
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 3));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_LEFT, 2));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_RIGHT, 1));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_LEFT, 1));
    ksp->ops->setup = set_up;
    ksp->ops->solve = solve;
    ksp->ops->reset = reset;
    ksp->ops->destroy = destroy;
    ksp->ops->view = view;
    ksp->ops->setfromoptions = set_from_options;
    ksp->ops->buildsolution = build_solution;
    ksp->ops->buildresidual = KSPBuildResidualDefault;
    ksp->setupnewmatrix = PETSC_TRUE;
    return 0;
}

/* PETSc calls this, by the library's name, when it loads the plug-in. */
PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_krylsq_petsc(void);

PetscErrorCode PetscDLLibraryRegister_krylsq_petsc(void)
{
    return KSPRegister(KSPKRYLSQ, KSPCreate_Krylsq);
}
