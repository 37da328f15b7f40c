/* The 7-point stencil of -Δu + v·∇u on a cube with zero boundary values, times h², by central differences.
 * The velocity is along the diagonal, with the cell Péclet number v_k h / 2; for poisson it is 0. */
#include "problems/problems.h"

int generate_grid(problem *p)
{
    const int64_t size = (int64_t)llround(cbrt((double)p->n)), strides[] = {size * size, size, 1};
    const double peclet = strcmp(p->name, "poisson") == 0 ? 0 : option_real(&p->options, OPT_PECLET, 0.5);
    TRY(check_memory("the grid's matrix", 88 * (double)p->n, default_memory_limit()));
    TRY(matrix_new(&p->A, p->n, p->n, KRYLSQ_SPARSE, false));
    int32_t *start = TAKE(&p->A->owned, int32_t, p->n + 1), *column = TAKE(&p->A->owned, int32_t, 7 * p->n),
            count = 0;
    double *value = TAKE(&p->A->owned, double, 7 * p->n);
    TRY(arena_status(&p->A->owned));
    for (int64_t i = 0; i < p->n; i++) {
        start[i] = count;
        p->x[i] = 1;
        for (int k = -3; k <= 3; k++) {
            const int64_t stride = k == 0 ? 0 : strides[k < 0 ? k + 3 : 3 - k];
            if (k != 0 && i / stride % size == (k < 0 ? 0 : size - 1))
                continue;
            column[count] = (int32_t)(k < 0 ? i - stride : i + stride);
            value[count++] = k == 0 ? 6 : k < 0 ? -1 - peclet : -1 + peclet;
        }
    }
    start[p->n] = count;
    p->A->given =
        (arrays){.lines = p->n, .line_length = p->n, .start = start, .index = column, .values = value};
    return matrix_prepare(p->A);
}
