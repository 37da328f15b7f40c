#include "dense/dense.h"

/* Halves T, so that nearly all of the work is in products with the block off the diagonal. */
void solve_triangle(block T, triangle part, bool adjoint, scalar *x) /* NOLINT(misc-no-recursion) */
{
    const int64_t n = T.columns, half = (n / 2 + 7) / 8 * 8;
    const bool forward = (part == LOWER) != adjoint;
    if (n > 8) {
        const block head = sub_block(T, 0, 0, half, half),
                    tail = sub_block(T, half, half, n - half, n - half);
        const block coupling =
            part == LOWER ? sub_block(T, half, 0, n - half, half) : sub_block(T, 0, half, half, n - half);
        scalar *first = forward ? x : x + half, *second = forward ? x + half : x;
        solve_triangle(forward ? head : tail, part, adjoint, first);
        add_product_with(coupling, adjoint, -1, first, second);
        solve_triangle(forward ? tail : head, part, adjoint, second);
        return;
    }
    for (int64_t done = 0; done < n; done++) {
        const int64_t i = forward ? done : n - 1 - done;
        scalar sum = x[i];
        for (int64_t k = 0; k < done; k++) {
            const int64_t j = forward ? k : n - 1 - k;
            sum -= (adjoint ? conjugate(*entry(T, j, i)) : *entry(T, i, j)) * x[j];
        }
        x[i] = sum / (adjoint ? conjugate(*entry(T, i, i)) : *entry(T, i, i));
    }
}
