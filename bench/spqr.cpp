// SuiteSparseQR for sparse.c. Its min2norm is the least-squares solve for a tall matrix, and the only call
// that gives the shortest x for a wide one. Returns the seconds, without the conversion to its format.
#include <algorithm>
#include <chrono>
#include <cstdint>
#include <suitesparse/SuiteSparseQR.hpp>

extern "C" double spqr_least_squares(int64_t m, int64_t n, const int32_t *start, const int32_t *index,
                                     const double *value, const double *b, int ordering, double *x)
{
    static const int orderings[] = {SPQR_ORDERING_DEFAULT, SPQR_ORDERING_AMD, SPQR_ORDERING_METIS};
    const auto rows = static_cast<size_t>(m), entries = static_cast<size_t>(start[m]);
    cholmod_common common;
    cholmod_l_start(&common);
    cholmod_sparse *transposed =
        cholmod_l_allocate_sparse(static_cast<size_t>(n), rows, entries, 1, 1, 0, CHOLMOD_REAL, &common);
    std::copy(start, start + m + 1, static_cast<SuiteSparse_long *>(transposed->p));
    std::copy(index, index + entries, static_cast<SuiteSparse_long *>(transposed->i));
    std::copy(value, value + entries, static_cast<double *>(transposed->x));
    cholmod_sparse *A = cholmod_l_transpose(transposed, 1, &common);
    cholmod_dense *B = cholmod_l_zeros(rows, 1, CHOLMOD_REAL, &common);
    std::copy(b, b + m, static_cast<double *>(B->x));

    const auto began = std::chrono::steady_clock::now();
    cholmod_dense *X = SuiteSparseQR_min2norm<double>(orderings[ordering], SPQR_DEFAULT_TOL, A, B, &common);
    const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - began;

    const bool solved = X != nullptr;
    if (solved)
        std::copy_n(static_cast<double *>(X->x), n, x);
    cholmod_l_free_dense(&X, &common);
    cholmod_l_free_dense(&B, &common);
    cholmod_l_free_sparse(&A, &common);
    cholmod_l_free_sparse(&transposed, &common);
    cholmod_l_finish(&common);
    return solved ? seconds.count() : 1e30;
}
