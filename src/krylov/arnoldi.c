#include "krylov/arnoldi.h"

#include "dense/kernels.h"

typedef struct arnoldi {
    gmres_form form;
    basis V;
    small_problem small;
    int64_t k;
    int64_t augmented; /* the first columns search along the caller's vectors, not along V */
    int64_t *chosen;   /* which of those vectors */
    scalar *u;
    scalar *rest; /* of c outside the basis, if range restricted */
    double rest_square;
    double examined_slope;
} arnoldi;

bool small_reserve(run *run, small_problem *small, basis *V, int64_t count)
{
    if (!basis_reserve(V, count))
        return false;
    if (small->capacity >= V->capacity)
        return true;
    const int64_t old = small->capacity, k = V->capacity;
    const small_problem grown = {k,
                                 TAKE(run->work, scalar, k * (k + 1) / 2 + 1),
                                 ZEROS(run->work, scalar, k + 1),
                                 TAKE(run->work, scalar, k + 1),
                                 TAKE(run->work, scalar, k),
                                 TAKE(run->work, double, k)};
    if (!run_ready(run))
        return false;
    copy_scalars(old * (old + 1) / 2, small->R, grown.R);
    copy_scalars(old, small->g, grown.g);
    copy_scalars(old, small->sine, grown.sine);
    for (int64_t j = 0; j < old; j++)
        grown.cosine[j] = small->cosine[j];
    *small = grown;
    return true;
}

void small_solve(const small_problem *small, int64_t k)
{
    copy_scalars(k, small->g, small->y);
    for (int64_t j = k - 1; j >= 0; j--) {
        small->y[j] /= small_column(small, j)[j];
        dense_kernels()->linear(j, -small->y[j], small_column(small, j), 1, small->y, small->y);
    }
}

static void rotate(const small_problem *small, int64_t j, scalar *pair)
{
    const scalar upper = small->cosine[j] * pair[0] + small->sine[j] * pair[1];
    pair[1] = small->cosine[j] * pair[1] - conjugate(small->sine[j]) * pair[0];
    pair[0] = upper;
}

static void add_correction(void *method, scalar *x)
{
    const arnoldi *self = method;
    const run *run = self->form.run;
    const int64_t k = self->k - run->steps_back;
    if (k <= 0)
        return;
    small_solve(&self->small, k);
    for (int64_t j = 0; j < self->augmented; j++) {
        axpy(&run->A->domain, self->small.y[j], column_of(run->augmentation, self->chosen[j]), x);
        self->small.y[j] = 0;
    }
    zero(self->form.space, self->u);
    basis_combine(&self->V, k, 1, self->small.y, self->u);
    self->form.correct(&self->form, self->u, x);
}

/* Orthonormalises vector j against those before it. Returns its length, 0 if it is in their span. */
static double orthonormalize(const arnoldi *self, int64_t j, scalar *h)
{
    scalar *w = basis_vector(&self->V, j);
    const double length = basis_orthogonalize(&self->V, j, w, h);
    double inside = 0;
    for (int64_t i = 0; i < j; i++)
        inside += squared(h[i]);
    if (length <= EPS * sqrt(inside)) {
        zero(self->form.space, w);
        return 0;
    }
    scale(self->form.space, 1 / length, w);
    return length;
}

/* g_j = v_jᴴ c, for a basis that does not start from c. */
static void project_rest(arnoldi *self, int64_t j)
{
    const scalar *v = basis_vector(&self->V, j);
    self->small.g[j] = dot(self->form.space, v, self->rest);
    self->rest_square = summed(self->form.space, axpy(self->form.space, -self->small.g[j], v, self->rest));
}

/* A W = V R comes first, and the Krylov space then grows orthogonal to it (Baglama and Reichel). */
static bool augment(arnoldi *self)
{
    run *run = self->form.run;
    for (int64_t i = 0; i < run->augmentation.columns; i++) {
        const int64_t j = self->augmented;
        if (!small_reserve(run, &self->small, &self->V, j + 2))
            return false;
        scalar *h = small_column(&self->small, j);
        apply(run->A, column_of(run->augmentation, i), basis_vector(&self->V, j));
        const double before = norm(self->form.space, basis_vector(&self->V, j));
        h[j] = orthonormalize(self, j, h);
        if (real_part(h[j]) > 1e-12 * before)
            self->chosen[self->augmented++] = i;
    }
    self->k = self->augmented;
    return small_reserve(run, &self->small, &self->V, self->k + 1);
}

/* The first Krylov vector, and g. Returns ‖c‖. */
static double start(arnoldi *self)
{
    const gmres_form *form = &self->form;
    scalar *first = basis_vector(&self->V, self->k), *c = form->range_restricted ? self->rest : first;
    form->start(form, c);
    const double length = norm(form->space, c);
    if (!form->range_restricted) {
        self->small.g[self->k] = orthonormalize(self, self->k, self->small.g);
        return length;
    }
    form->multiply(form, c, first);
    orthonormalize(self, self->k, self->small.y);
    for (int64_t j = 0; j <= self->k; j++)
        project_rest(self, j);
    return length;
}

static double residual_estimate(const arnoldi *self)
{
    return sqrt(squared(self->small.g[self->k]) + self->rest_square);
}

/* On an inconsistent problem ‖r‖ levels off, and H turns singular soon after the solution is reached. The
 * new column gives ‖Mᴴr‖ of the iterate before it, exactly if M is Hermitian; when that has fallen, the
 * iterate is examined before the column can spoil it. */
static bool examine_if_level(arnoldi *self, scalar diagonal, double below)
{
    run *run = self->form.run;
    const double cosine = self->k > self->augmented ? self->small.cosine[self->k - 1] : 1;
    const double slope = magnitude(self->small.g[self->k]) * hypot(magnitude(diagonal), below * cosine);
    if (!run->stop_normal || self->form.gauge.normal || slope > 0.2 * self->examined_slope)
        return true;
    self->examined_slope = slope;
    return run_examine_now(run);
}

/* One more column of H. Returns its subdiagonal entry, or -1 if it would make the small problem singular. */
static double extend(arnoldi *self)
{
    const small_problem *small = &self->small;
    const int64_t k = self->k;
    scalar *h = small_column(small, k);
    self->form.multiply(&self->form, basis_vector(&self->V, k), basis_vector(&self->V, k + 1));
    const double below = orthonormalize(self, k + 1, h);
    double above = 0;
    for (int64_t j = 0; j < k; j++) {
        if (j >= self->augmented)
            rotate(small, j, h + j);
        above += squared(h[j]);
    }
    const double diagonal = hypot(magnitude(h[k]), below);
    if (!examine_if_level(self, h[k], below) || !(diagonal > EPS * sqrt(above)))
        return -1;
    const scalar phase = h[k] == 0 ? 1 : h[k] / magnitude(h[k]);
    small->cosine[k] = magnitude(h[k]) / diagonal;
    small->sine[k] = phase * (below / diagonal);
    h[k] = phase * diagonal;
    small->g[k + 1] = 0;
    if (self->form.range_restricted)
        project_rest(self, k + 1);
    rotate(small, k, small->g + k);
    self->k++;
    return below;
}

static bool report_step(const arnoldi *self)
{
    run *run = self->form.run;
    if (run->wants_small_problem) {
        small_solve(&self->small, self->k);
        run->small_residual = residual_estimate(self);
        run->small_solution = sqrt(real_part(dense_kernels()->dot(self->k, self->small.y, self->small.y)));
    }
    return run_step(run, residual_estimate(self));
}

void arnoldi_cycle(run *run, gmres_form form)
{
    const int64_t length = run_cycle_length(run, form.space, 1);
    form.run = run;
    form.in_range = range_vector(run);
    form.in_domain = domain_vector(run);
    form.spare = domain_vector(run);
    arnoldi self = {.form = form,
                    .examined_slope = INFINITY,
                    .V = empty_basis(run->work, form.space, length + run->augmentation.columns + 1)};
    self.chosen = TAKE(run->work, int64_t, run->augmentation.columns);
    self.u = take_vector(run->work, form.space);
    self.rest = form.range_restricted ? take_vector(run->work, form.space) : NULL;
    if (!run_ready(run) || !augment(&self))
        return;
    bool going = run_begin(run, form.gauge, start(&self), add_correction, &self);
    while (going && self.k - self.augmented < length &&
           small_reserve(run, &self.small, &self.V, self.k + 2)) {
        const double below = extend(&self);
        going = below >= 0 && report_step(&self);
        if (below <= 0 && !run->finished && !run->cut_short)
            run_breakdown(run,
                          "the Krylov space is exhausted; the system is singular, or tol is below rounding");
        going = going && below > 0;
    }
    run_end(run);
}
