// Eigen's LeastSquaresConjugateGradient, with its default diagonal preconditioner, for sparse.c.
#include <Eigen/IterativeLinearSolvers>
#include <cstdint>

extern "C" bool eigen_least_squares(int64_t m, int64_t n, const int32_t *start, const int32_t *index,
                                    const double *value, const double *b, double tol, int64_t steps,
                                    double *x)
{
    using Matrix = Eigen::SparseMatrix<double, Eigen::RowMajor, int32_t>;
    const Eigen::Map<const Matrix> A(m, n, start[m], start, index, value);
    Eigen::LeastSquaresConjugateGradient<Matrix> solver;
    solver.setTolerance(tol).setMaxIterations(steps).compute(A);
    Eigen::Map<Eigen::VectorXd>(x, n) = solver.solve(Eigen::Map<const Eigen::VectorXd>(b, m));
    return solver.info() == Eigen::Success;
}
