/* An infeasible primal-dual interior-point method with the HKM direction and Mehrotra's corrector.
 * With 𝒜(M)_i = F_i • M, D = Σ y_i F_i - F_0 - Z and W = Z⁻¹, a step towards X Z = target I is
 *   dZ = Σ dy_i F_i + D,   dX = target W - X - sym((X dZ + second-order term) W),   𝒜(X + dX) = c.
 * The residual of a Krylov solve for dy goes to 𝒜(X) - c alone, and is kept in proportion to the gap. */
#include "core/parallel.h"
#include "dense/vector.h"
#include "sdp/newton.h"

typedef struct iterate {
    double *X, *y, *Z;
} iterate;

typedef struct interior {
    krylsq_sdp *sdp;
    team alone;
    space matrices, constraints;
    iterate now, step, best;
    double *W, *X_factor, *Z_factor, *D, *second, *scratch;
    double *rhs, *change;
    block lanczos;
    newton newton;
    double c_norm, F0_norm, F_norm; /* F_norm: the largest of F_1 … F_m */
    double tol;
    double mu, AX_norm, residual_norm; /* of `now` */
    double left;                       /* in 𝒜(X) - c, by the whole of the last direction */
    krylsq_sdp_report measured, best_measured;
} interior;

static double worst_of(const krylsq_sdp_report *r)
{
    return fmax(r->gap, fmax(r->primal_infeasibility, r->dual_infeasibility));
}

static double norm_of_matrix(const krylsq_sdp *sdp, int64_t i)
{
    double sum = 0;
    for (const sdp_entry *e = sdp->entries + sdp->first[i]; e < sdp->entries + sdp->first[i + 1]; e++)
        sum += (e->row == e->column ? 4 : 2) * square(e->half);
    return sqrt(sum);
}

/* Multiples of I that are large enough to dominate a solution, in the manner of Toh, Todd and Tütüncü. */
static void start(interior *ip)
{
    const krylsq_sdp *sdp = ip->sdp;
    const double n = (double)sdp->report.order;
    double x_size = 0;
    ip->c_norm = norm(&ip->constraints, sdp->c);
    ip->F0_norm = norm_of_matrix(sdp, 0);
    for (int64_t i = 1; i <= sdp->m; i++) {
        const double size = norm_of_matrix(sdp, i);
        ip->F_norm = fmax(ip->F_norm, size);
        x_size = fmax(x_size, (1 + fabs(sdp->c[i - 1])) / (1 + size));
    }
    for (const sdp_block *b = sdp->blocks; b < sdp->blocks + sdp->block_count; b++) {
        blocks_add_identity(b, fmax(10, fmax(sqrt(n), n * x_size)), ip->now.X);
        blocks_add_identity(b, fmax(10, fmax(sqrt(n), fmax(ip->F_norm, ip->F0_norm))), ip->now.Z);
    }
}

/* M += Σ y_i F_i */
static void add_combination(const krylsq_sdp *sdp, const double *y, double *M)
{
    for (int64_t i = 0; i < sdp->m; i++)
        sdp_add(sdp, i + 1, y[i], M);
}

static void measure(interior *ip)
{
    const krylsq_sdp *sdp = ip->sdp;
    krylsq_sdp_report *r = &ip->measured;
    for (int64_t i = 0; i < sdp->m; i++)
        ip->rhs[i] = sdp_inner(sdp, i + 1, ip->now.X);
    ip->AX_norm = norm(&ip->constraints, ip->rhs);
    ip->residual_norm = sqrt(axpy(&ip->constraints, -1, sdp->c, ip->rhs));
    scale_into(&ip->matrices, -1, ip->now.Z, ip->D);
    sdp_add(sdp, 0, -1, ip->D);
    add_combination(sdp, ip->now.y, ip->D);
    const double complementarity = dot(&ip->matrices, ip->now.X, ip->now.Z);
    ip->mu = complementarity / (double)sdp->report.order;
    r->objective = dot(&ip->constraints, sdp->c, ip->now.y);
    r->dual_objective = sdp_inner(sdp, 0, ip->now.X);
    r->gap = fmax(complementarity, fabs(r->objective - r->dual_objective)) /
             (1 + fabs(r->objective) + fabs(r->dual_objective));
    r->primal_infeasibility = norm(&ip->matrices, ip->D) / (1 + ip->F0_norm);
    r->dual_infeasibility = ip->residual_norm / (1 + ip->c_norm);
}

/* A ray along which one objective improves without bound shows that the other side has no point at all,
 * within 1e8 times the natural size. */
static int certify_infeasibility(interior *ip)
{
    const krylsq_sdp_report *r = &ip->measured;
    const double certainty = 1e-8;
    if (r->dual_objective > 0 && r->primal_infeasibility > ip->tol &&
        ip->AX_norm * ip->F0_norm <= certainty * ip->F_norm * r->dual_objective)
        return FAIL(
            KRYLSQ_PRIMAL_INFEASIBLE,
            "the problem is primal infeasible: no y makes Z positive semidefinite, and X is the certificate");
    copy(&ip->matrices, ip->D, ip->scratch);
    sdp_add(ip->sdp, 0, 1, ip->scratch);
    if (r->objective < 0 && r->dual_infeasibility > ip->tol &&
        norm(&ip->matrices, ip->scratch) * ip->c_norm <= -certainty * ip->F_norm * r->objective)
        return FAIL(KRYLSQ_DUAL_INFEASIBLE,
                    "the problem is dual infeasible: no X meets the constraints, and y is the certificate");
    return KRYLSQ_OK;
}

/* step.X = target W - (X step.Z + second) W, which is X + dX before it is made symmetric. */
static void next_X(const interior *ip, double target, bool corrects)
{
    if (corrects)
        copy(&ip->matrices, ip->second, ip->scratch);
    blocks_multiply(ip->sdp, 1, ip->now.X, ip->step.Z, corrects, ip->scratch);
    scale_into(&ip->matrices, target, ip->W, ip->step.X);
    blocks_multiply(ip->sdp, -1, ip->scratch, ip->W, 1, ip->step.X);
}

/* Each round finds what dy lacks from the dX that it gives. The corrector starts from the
 * predictor's dy; a later round mends the rounding of an ill-conditioned factor. */
static int find_direction(interior *ip, double target, bool corrects, double allowed)
{
    const krylsq_sdp *sdp = ip->sdp;
    double before = INFINITY;
    if (!corrects)
        zero(&ip->constraints, ip->step.y);
    for (int round = 0;; round++) {
        copy(&ip->matrices, ip->D, ip->step.Z);
        add_combination(sdp, ip->step.y, ip->step.Z);
        next_X(ip, target, corrects);
        for (int64_t i = 0; i < sdp->m; i++)
            ip->rhs[i] = sdp_inner(sdp, i + 1, ip->step.X) - sdp->c[i];
        const double left = ip->left = norm(&ip->constraints, ip->rhs);
        if (round > 0 && (!ip->newton.forms || target == 0 || left <= 0.01 * allowed ||
                          !(left < 0.5 * before) || round > 3))
            break;
        TRY(newton_solve(&ip->newton, ip->rhs, allowed, ip->change));
        axpy(&ip->constraints, 1, ip->change, ip->step.y);
        before = left;
    }
    blocks_symmetrize(sdp, ip->step.X);
    axpy(&ip->matrices, -1, ip->now.X, ip->step.X);
    return isnan(largest_part(as_column(ip->step.X, ip->matrices.length)))
               ? FAIL(KRYLSQ_BREAKDOWN, "the search direction overflowed")
               : KRYLSQ_OK;
}

/* M += t dM, with t shortened until M is positive definite; `factor` then is its factor. Returns t. */
static double move(const interior *ip, double *M, const double *dM, double t, double *factor)
{
    for (int attempt = 0; attempt < 40; attempt++) {
        linear(&ip->matrices, t, dM, 1, M, ip->scratch);
        if (blocks_cholesky(ip->sdp, ip->scratch, factor)) {
            copy(&ip->matrices, ip->scratch, M);
            return t;
        }
        t *= 0.8;
    }
    blocks_cholesky(ip->sdp, M, factor);
    return 0;
}

/* Mehrotra's predictor: the step towards a zero gap shows how much of mu can go, and leaves its second-order
 * term. *length is the shorter of its two step lengths. */
static int predict(interior *ip, double allowed, double *centring, double *length)
{
    const krylsq_sdp *sdp = ip->sdp;
    const space *s = &ip->matrices;
    TRY(find_direction(ip, 0, false, allowed));
    const double tX = blocks_longest_step(sdp, ip->X_factor, ip->step.X, 1, ip->lanczos);
    const double tZ = blocks_longest_step(sdp, ip->Z_factor, ip->step.Z, 1, ip->lanczos);
    linear(s, tX, ip->step.X, 1, ip->now.X, ip->scratch);
    const double reached =
        (dot(s, ip->scratch, ip->now.Z) + tZ * dot(s, ip->scratch, ip->step.Z)) / (double)sdp->report.order;
    *length = fmin(tX, tZ);
    *centring = fmin(1, pow(fmax(reached, 0) / ip->mu, fmax(1, 3 * square(*length))));
    blocks_multiply(sdp, 1, ip->step.X, ip->step.Z, 0, ip->second);
    return KRYLSQ_OK;
}

/* Goes on by `lengths` along the step, and leaves in them how far it got. */
static void advance_by(interior *ip, double lengths[2])
{
    lengths[0] = move(ip, ip->now.X, ip->step.X, lengths[0], ip->X_factor);
    lengths[1] = move(ip, ip->now.Z, ip->step.Z, lengths[1], ip->Z_factor);
    axpy(&ip->constraints, lengths[1], ip->step.y, ip->now.y);
}

/* A Krylov solve leaves yᵀ(𝒜(X) - c) in the gap, which a slight scaling of X removes. Returns whether the
 * tolerance is met, with that scaling or without. */
static bool meets_tolerance(interior *ip)
{
    measure(ip);
    if (worst_of(&ip->measured) <= ip->tol)
        return true;
    const double excess = dot(&ip->constraints, ip->now.y, ip->rhs) / ip->measured.objective;
    if (!(fabs(excess) < fmin(0.5, 10 * ip->tol)))
        return false;
    scale(&ip->matrices, 1 / (1 + excess), ip->now.X);
    measure(ip);
    if (worst_of(&ip->measured) <= ip->tol)
        return true;
    scale(&ip->matrices, 1 + excess, ip->now.X);
    return false;
}

/* The last iterate need not stay central. So if going nearly to the boundary ends the run, that saves a step
 * which could cost more than all before it. */
static void try_to_finish(interior *ip, const double taken[2], const double longest[2])
{
    double further[2];
    if (meets_tolerance(ip))
        return;
    for (int k = 0; k < 2; k++)
        further[k] = fmin(1, 0.999 * longest[k]) - taken[k];
    advance_by(ip, further);
    if (!meets_tolerance(ip))
        advance_by(ip, (double[]){-further[0], -further[1]});
}

typedef struct course {
    double gap, allowed;     /* given */
    double centring, length; /* from the predictor */
} course;

static int predict_and_correct(interior *ip, course *c)
{
    /* Krylov steps grow as the gap falls, so the last step aims just inside the tolerance, with one solve. */
    const bool is_near = !ip->newton.forms && c->gap <= 5 * ip->tol;
    c->centring = 0;
    c->length = 1;
    if (!is_near)
        TRY(predict(ip, 10 * c->allowed, &c->centring, &c->length));
    c->centring = fmax(c->centring, fmin(0.9, 0.7 * ip->tol / c->gap));
    return find_direction(ip, c->centring * ip->mu, !is_near, c->allowed);
}

/* Where the constraints leave X no interior, a diagonal entry of the Schur matrix cancels. If its rounding is
 * positive, it spoils the direction; the one without it then replaces that, if it meets the constraints
 * better. */
static int choose_direction(interior *ip, course *c)
{
    const double spoilt = 100;
    const int status = predict_and_correct(ip, c);
    const double left = status == KRYLSQ_OK ? ip->left : INFINITY;
    if (status < 0 || !ip->newton.has_doubtful_entry || !(left > spoilt * c->allowed))
        return status;
    newton_drop_doubtful(&ip->newton, true);
    if (predict_and_correct(ip, c) == KRYLSQ_OK && ip->left < left)
        return KRYLSQ_OK;
    newton_drop_doubtful(&ip->newton, false);
    return predict_and_correct(ip, c);
}

static int take_step(interior *ip)
{
    const krylsq_sdp *sdp = ip->sdp;
    const krylsq_sdp_report *r = &ip->measured;
    const double scale = 1 + fabs(r->objective) + fabs(r->dual_objective),
                 gap = ip->mu * (double)sdp->report.order / scale;
    /* What a solve may leave in 𝒜(X) - c: a share of the gap, also where y weighs it in the objective. */
    const double allowed = fmax(0.03 * fmin(1, gap), 0.8 * ip->tol) *
                           fmin(1 + ip->c_norm, 10 * scale / (1 + norm(&ip->constraints, ip->now.y)));
    course c = {gap, .allowed = allowed};
    blocks_invert(sdp, ip->Z_factor, ip->scratch, ip->W);
    if (isnan(largest_part(as_column(ip->W, ip->matrices.length))))
        return FAIL(KRYLSQ_BREAKDOWN, "Z has become singular");
    TRY(newton_update(&ip->newton));
    TRY(choose_direction(ip, &c));
    const double share = 0.9 + 0.09 * c.length;
    const double longest[2] = {blocks_longest_step(sdp, ip->X_factor, ip->step.X, 1 / share, ip->lanczos),
                               blocks_longest_step(sdp, ip->Z_factor, ip->step.Z, 1 / share, ip->lanczos)};
    double taken[2] = {share * longest[0], share * longest[1]};
    advance_by(ip, taken);
    if (!ip->newton.forms && c.centring * gap <= ip->tol)
        try_to_finish(ip, taken, longest);
    return KRYLSQ_OK;
}

static void keep_as_best(interior *ip)
{
    copy(&ip->matrices, ip->now.X, ip->best.X);
    copy(&ip->constraints, ip->now.y, ip->best.y);
    copy(&ip->matrices, ip->now.Z, ip->best.Z);
    ip->best_measured = ip->measured;
}

static int follow_path(interior *ip)
{
    enum { PATIENCE = 8 };
    krylsq_sdp *sdp = ip->sdp;
    const int64_t limit = option_integer(&sdp->options, OPT_MAX_ITER, 100);
    double least_mu = INFINITY, largest_objective = 0;
    for (int64_t idle = 0;; sdp->report.iterations++) {
        measure(ip);
        const double worst = worst_of(&ip->measured),
                     objective = fmax(ip->measured.dual_objective, -ip->measured.objective);
        if (!isfinite(worst + ip->mu + ip->AX_norm))
            return FAIL(sdp->report.iterations ? KRYLSQ_BREAKDOWN : KRYLSQ_ERROR_NUMERICAL,
                        "the iterates overflowed; rescale the problem");
        const bool first = sdp->report.iterations == 0;
        idle = first || worst < 0.9 * worst_of(&ip->best_measured) ||
                       (worst > 1e-3 && (ip->mu < 0.9 * least_mu || objective > 1.1 * largest_objective))
                   ? 0
                   : idle + 1;
        least_mu = fmin(least_mu, ip->mu);
        largest_objective = fmax(largest_objective, objective);
        const int verdict = worst <= ip->tol ? KRYLSQ_OK : certify_infeasibility(ip);
        if (first || worst < worst_of(&ip->best_measured) || verdict != KRYLSQ_OK)
            keep_as_best(ip);
        if (worst <= ip->tol || verdict != KRYLSQ_OK)
            return verdict;
        const bool stopped =
            !first && sdp->monitor &&
            sdp->monitor(sdp->monitor_context, &(krylsq_progress){sdp->report.iterations, worst, NULL}) != 0;
        const int status = stopped                           ? KRYLSQ_STOPPED
                           : sdp->report.iterations >= limit ? KRYLSQ_ITERATION_LIMIT
                           : idle >= PATIENCE                ? KRYLSQ_STAGNATED
                                                             : KRYLSQ_OK;
        if (status != KRYLSQ_OK)
            return FAIL(status, "%s after %" PRId64 " steps at %.2e, short of tol %.2e",
                        krylsq_status_name(status), sdp->report.iterations, worst_of(&ip->best_measured),
                        ip->tol);
        TRY(take_step(ip));
    }
}

static int solve(interior *ip, arena *pool)
{
    krylsq_sdp *sdp = ip->sdp;
    double **const matrices[] = {&ip->now.X,    &ip->now.Z,  &ip->step.X, &ip->step.Z,
                                 &ip->best.X,   &ip->best.Z, &ip->W,      &ip->X_factor,
                                 &ip->Z_factor, &ip->D,      &ip->second, &ip->scratch};
    double **const vectors[] = {&ip->now.y, &ip->step.y, &ip->best.y, &ip->rhs, &ip->change};
    TRY(check_memory("the interior-point method",
                     8 * (double)(COUNT_OF(matrices) + 4) * (double)sdp->report.length,
                     option_memory_limit(&sdp->options)));
    for (int k = 0; k < COUNT_OF(matrices); k++)
        *matrices[k] = ZEROS(pool, double, sdp->report.length);
    for (int k = 0; k < COUNT_OF(vectors); k++)
        *vectors[k] = ZEROS(pool, double, sdp->m);
    ip->lanczos = take_block(pool, sdp->largest_block, STEP_SCRATCH);
    TRY(arena_status(pool));
    start(ip);
    if (!blocks_cholesky(sdp, ip->now.X, ip->X_factor) || !blocks_cholesky(sdp, ip->now.Z, ip->Z_factor))
        return FAIL(KRYLSQ_ERROR_NUMERICAL,
                    "the data are too large for double precision; rescale the problem");
    TRY(newton_init(&ip->newton, sdp, pool, ip->now.X, ip->W));
    return follow_path(ip);
}

int krylsq_sdp_solve(krylsq_sdp *sdp, double *X, double *y, double *Z)
{
    REQUIRE(sdp);
    const double began = wall_seconds();
    const thread_setting threads = begin_threads((int)option_integer(&sdp->options, OPT_THREADS, 0));
    krylsq_sdp_report *report = &sdp->report;
    arena pool = {0};
    interior ip = {.sdp = sdp, .tol = option_real(&sdp->options, OPT_TOL, 1e-7)};
    ip.matrices = local_space(&ip.alone, report->length);
    ip.constraints = local_space(&ip.alone, sdp->m);
    report->iterations = report->krylov_iterations = 0;
    report->status = solve(&ip, &pool);
    if (report->status >= 0 && ip.best.X) {
        copy_scalars(X ? report->length : 0, ip.best.X, X);
        copy_scalars(y ? sdp->m : 0, ip.best.y, y);
        copy_scalars(Z ? report->length : 0, ip.best.Z, Z);
        report->objective = ip.best_measured.objective;
        report->dual_objective = ip.best_measured.dual_objective;
        report->gap = ip.best_measured.gap;
        report->primal_infeasibility = ip.best_measured.primal_infeasibility;
        report->dual_infeasibility = ip.best_measured.dual_infeasibility;
    }
    newton_free(&ip.newton);
    end_threads(threads);
    report->seconds_solve = wall_seconds() - began;
    return arena_finish(&pool, report->status);
}
