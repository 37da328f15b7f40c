/* Memory, random numbers and small operations for one case. */
#include "laws.h"

typedef struct held {
    struct held *next;
    double values[];
} held;

static held *memory;
static uint64_t state;

void *temporary(size_t count, size_t size)
{
    held *block = calloc(1, sizeof *block + count * size);
    if (!block)
        abort();
    block->next = memory;
    memory = block;
    return block->values;
}

void start_case(uint64_t seed)
{
    while (memory) {
        held *next = memory->next;
        free(memory);
        memory = next;
    }
    state = seed * 0xd1342543de82ef95U;
}

/* SplitMix64 */
double uniform(void)
{
    uint64_t z = state += 0x9e3779b97f4a7c15U;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9U;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebU;
    return ((double)((z ^ (z >> 31)) >> 12) + 0.5) * 0x1p-52;
}

int below(int n)
{
    return (int)(uniform() * n);
}

bool chance(double probability)
{
    return uniform() < probability;
}

array zeros(int m, int n)
{
    return (array){m, n, temporary((size_t)m * n, sizeof(double))};
}

array copy_of(array M)
{
    return M.a ? above(M, zeros(0, M.n)) : M;
}

array above(array top, array bottom)
{
    const array both = zeros(top.m + bottom.m, top.a ? top.n : bottom.n);
    for (int j = 0; j < both.n; j++)
        for (int i = 0; i < both.m; i++)
            AT(both, i, j) = i < top.m ? AT(top, i, j) : AT(bottom, i - top.m, j);
    return both;
}

array transposed(array M)
{
    const array T = zeros(M.n, M.m);
    for (int j = 0; j < M.n; j++)
        for (int i = 0; i < M.m; i++)
            AT(T, j, i) = AT(M, i, j);
    return T;
}

double excess_of_row(array M, array rhs, int i, const double *x, double *terms)
{
    double sum = -rhs.a[i];
    *terms = fabs(sum);
    for (int j = 0; j < M.n; j++)
        sum += AT(M, i, j) * x[j], *terms += fabs(AT(M, i, j) * x[j]);
    return sum;
}

double length_of(int n, const double *x)
{
    double length = 0;
    for (int j = 0; j < n; j++)
        length = hypot(length, x[j]);
    return length;
}

array penalty_of(const fit *f)
{
    static const double stencils[3][3] = {{1}, {-1, 1}, {1, -2, 1}};
    if (f->L.a)
        return f->L;
    const int rows = f->A.n - f->undamped - f->order;
    const array L = zeros(f->damp > 0 && rows > 0 ? rows : 0, f->A.n);
    for (int i = 0; i < L.m; i++)
        for (int k = 0; k <= f->order; k++)
            AT(L, i, f->undamped + i + k) = stencils[f->order][k];
    return L;
}

void print_array(const char *name, array M, bool is_vector)
{
    enum { MOST_ENTRIES = 400 };
    if (!M.a)
        return;
    if (M.m * M.n > MOST_ENTRIES) {
        printf("  # %s is %d x %d\n", name, M.m, M.n);
        return;
    }
    printf("  %s=[", name);
    for (int i = 0; i < M.m; i++)
        for (int j = 0; j < M.n; j++)
            printf("%s%.17g%s%s", j == 0 && !is_vector ? "[" : "", AT(M, i, j),
                   j == M.n - 1 && !is_vector ? "]" : "", i == M.m - 1 && j == M.n - 1 ? "" : ", ");
    printf("],\n");
}

/* As a call of the Python package. */
void print_fit(const fit *f)
{
    printf("from math import inf, nan\nkrylsq.solve(\n");
    print_array("A", f->A, false);
    print_array("b", f->B, f->B.n == 1);
    print_array("weights", f->w, true);
    print_array("penalty_matrix", f->L, false);
    print_array("equal_matrix", f->C, false);
    print_array("equal_rhs", f->d, true);
    print_array("inequal_matrix", f->G, false);
    print_array("inequal_rhs", f->h, true);
    print_array("lower", f->lower, true);
    print_array("upper", f->upper, true);
    if (f->damp > 0)
        printf("  damp=%.17g,\n", f->damp);
    if (f->order > 0)
        printf("  penalty=\"%s-difference\",\n", f->order == 1 ? "first" : "second");
    if (f->undamped > 0)
        printf("  undamped=range(%d),\n", f->undamped);
    if (f->rcond > 0)
        printf("  rank_tol=%g,\n", f->rcond);
    printf(")\n");
}
