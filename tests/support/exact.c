/* Reference solutions in quadruple precision, by Householder QR with complete pivoting. A complex problem is
 * solved as the real one of twice the size. */
#include "support.h"

#ifdef __SIZEOF_FLOAT128__
typedef __float128 quad;
#else
typedef long double quad;
#endif

typedef struct quad_qr {
    int m, n;
    quad *a, *beta;
    int *row, *column;
} quad_qr;

#define Q(F, i, j) ((F).a[(i) + (size_t)(j) * (F).m])

static quad root_of(quad a)
{
    quad root = sqrtl((long double)a);
    return root == 0 ? 0 : (root + a / root) / 2;
}

static quad_qr embedded(mat A, int parts)
{
    quad_qr F = {parts * A.m, parts * A.n, NULL, NULL, NULL, NULL};
    F.a = scratch((size_t)F.m * F.n * sizeof(quad));
    F.beta = scratch(F.n * sizeof(quad));
    F.row = scratch(F.m * sizeof(int));
    F.column = scratch(F.n * sizeof(int));
    for (int j = 0; j < F.n; j++)
        for (int i = 0; i < F.m; i++) {
            const number a = AT(A, i % A.m, j % A.n);
            Q(F, i, j) = (i < A.m) == (j < A.n) ? creal(a) : i < A.m ? -cimag(a) : cimag(a);
            F.row[i] = i;
            F.column[j] = j;
        }
    return F;
}

static void swap_lines(quad *a, quad *b, int count, int stride, int *name_a, int *name_b)
{
    for (size_t k = 0; k < (size_t)count * stride; k += stride) {
        const quad value = a[k];
        a[k] = b[k];
        b[k] = value;
    }
    const int name = *name_a;
    *name_a = *name_b;
    *name_b = name;
}

/* Reflector k is I - beta v vᵀ, with v below the diagonal under an implied 1. */
static void reflect(quad_qr F, int k, quad *x)
{
    quad sum = x[k];
    for (int i = k + 1; i < F.m; i++)
        sum += Q(F, i, k) * x[i];
    sum *= F.beta[k];
    x[k] -= sum;
    for (int i = k + 1; i < F.m && sum != 0; i++)
        x[i] -= sum * Q(F, i, k);
}

static void factor(quad_qr F)
{
    for (int k = 0; k < F.n; k++) {
        int p = k, q = k;
        double largest = 0;
        for (int j = k; j < F.n; j++)
            for (int i = k; i < F.m; i++) {
                const double size = fabs((double)Q(F, i, j));
                if (size > largest)
                    p = i, q = j, largest = size;
            }
        swap_lines(&Q(F, k, 0), &Q(F, p, 0), F.n, F.m, &F.row[k], &F.row[p]);
        swap_lines(&Q(F, 0, k), &Q(F, 0, q), F.m, 1, &F.column[k], &F.column[q]);
        quad squares = 0;
        for (int i = k; i < F.m; i++)
            squares += Q(F, i, k) * Q(F, i, k);
        const quad top = Q(F, k, k), diagonal = top > 0 ? -root_of(squares) : root_of(squares);
        for (int i = k + 1; i < F.m; i++)
            Q(F, i, k) /= top - diagonal;
        F.beta[k] = (diagonal - top) / diagonal;
        Q(F, k, k) = diagonal;
        for (int j = k + 1; j < F.n; j++)
            reflect(F, k, &Q(F, 0, j));
    }
}

static void solve_quad(quad_qr F, bool is_wide, const quad *b, quad *x)
{
    quad *w = scratch(F.m * sizeof(quad));
    for (int i = 0; i < (is_wide ? F.n : F.m); i++)
        w[i] = b[is_wide ? F.column[i] : F.row[i]];
    for (int k = 0; k < F.n && !is_wide; k++)
        reflect(F, k, w);
    for (int done = 0; done < F.n; done++) {
        const int i = is_wide ? done : F.n - 1 - done;
        for (int j = is_wide ? 0 : i + 1; j < (is_wide ? i : F.n); j++)
            w[i] -= (is_wide ? Q(F, j, i) : Q(F, i, j)) * w[j];
        w[i] /= Q(F, i, i);
    }
    for (int k = F.n - 1; k >= 0 && is_wide; k--)
        reflect(F, k, w);
    for (int i = 0; i < (is_wide ? F.m : F.n); i++)
        x[is_wide ? F.row[i] : F.column[i]] = w[i];
}

mat exact_solution(mat A, mat B)
{
    const bool is_wide = A.m < A.n;
    const int parts = is_real(A) && is_real(B) ? 1 : 2;
    const quad_qr F = embedded(is_wide ? adjoint(A) : A, parts);
    const mat X = zeros(A.n, B.n);
    quad *b = scratch(2 * (size_t)A.m * sizeof(quad)), *x = scratch(2 * (size_t)A.n * sizeof(quad));
    factor(F);
    for (int c = 0; c < B.n; c++) {
        for (int i = 0; i < A.m; i++)
            b[i] = creal(AT(B, i, c)), b[A.m + i] = cimag(AT(B, i, c));
        solve_quad(F, is_wide, b, x);
        for (int j = 0; j < A.n; j++)
            AT(X, j, c) = (double)x[j] + (double)x[A.n + j] * I;
    }
    return X;
}
