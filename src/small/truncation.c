/* The dropped triplets are the largest of W = L⁻ᴴ. Its long columns start a subspace iteration, and the norm
 * of the others bounds the rate, so the steps are known beforehand. Jacobi's rotations then separate the
 * triplets. */
#include "small/truncation.h"

#include "core/workspace.h"
#include "dense/householder.h"
#include "dense/tall_qr.h"
#include "factor/estimate.h"

/* The block takes the singular values up to this factor above the cut-off, which each product then gains. */
static const double MARGIN = 10;

static double squares_of(const panels *T, block M, int64_t j)
{
    return real_part(T->kernels->dot(M.rows, column_of(M, j), column_of(M, j)));
}

/* to = op(W) from */
static void multiply(const panels *T, block W, bool adjoint, block from, block to)
{
    zero_scalars(to.rows * to.columns, to.at);
    for (int64_t j = 0; j < to.columns; j++)
        (adjoint ? T->kernels->dots : T->kernels->combine)(W, 1, column_of(from, j), column_of(to, j));
}

static void rotate_columns(block M, int64_t i, int64_t j, double cosine, scalar sine)
{
    scalar *restrict a = column_of(M, i), *restrict b = column_of(M, j);
    for (int64_t k = 0; k < M.rows; k++) {
        const scalar own = a[k];
        a[k] = cosine * own - conjugate(sine) * b[k];
        b[k] = sine * own + cosine * b[k];
    }
}

/* Makes the columns of U orthogonal, and rotates those of V alike (Hestenes's one-sided form). */
static bool orthogonalize_by_rotations(const panels *T, block U, block V, double *squares)
{
    enum { MOST_SWEEPS = 20 };
    const double tol = 4 * EPS * sqrt((double)U.rows);
    for (int sweep = 0; sweep < MOST_SWEEPS; sweep++) {
        double worst = 0;
        T->kernels->column_squares(U, NULL, squares);
        for (int64_t i = 0; i < U.columns; i++)
            for (int64_t j = i + 1; j < U.columns; j++) {
                const scalar product = T->kernels->dot(U.rows, column_of(U, i), column_of(U, j));
                if (squared(product) <= square(tol) * squares[i] * squares[j])
                    continue;
                const double half = (squares[j] - squares[i]) / 2,
                             divisor = half + copysign(sqrt(square(half) + squared(product)), half),
                             shift = squared(product) / divisor, cosine = 1 / sqrt(1 + shift / divisor);
                worst = fmax(worst, squared(product) / (squares[i] * squares[j]));
                rotate_columns(U, i, j, cosine, cosine / divisor * product);
                rotate_columns(V, i, j, cosine, cosine / divisor * product);
                squares[i] = shift < squares[i] / 2 ? squares[i] - shift : squares_of(T, U, i);
                squares[j] = -shift < squares[j] / 2 ? squares[j] + shift : squares_of(T, U, j);
            }
        if (worst <= square(tol))
            return true;
    }
    return false;
}

/* Unit vectors for the longest columns of W, longest first, until the squares of the others sum to `rest`. */
static block start_block(const panels *T, block W, double rest, scalar *room)
{
    double squares[SMALL_ORDER];
    block V = packed_block(room, W.rows, 0);
    T->kernels->column_squares(W, NULL, squares);
    for (;; V.columns++) {
        int64_t longest = 0;
        double sum = 0;
        for (int64_t j = 0; j < W.columns; j++) {
            sum += squares[j];
            longest = squares[j] > squares[longest] ? j : longest;
        }
        if (!(sum > rest))
            return V;
        squares[longest] = 0;
        zero_scalars(V.rows, column_of(V, V.columns));
        *entry(V, longest, V.columns) = 1;
    }
}

static void gram_product(void *context, const scalar *v, scalar *w)
{
    const block R = *(block *)context;
    scalar image[SMALL_ORDER];
    zero_scalars(R.rows, image);
    zero_scalars(R.rows, w);
    dense_kernels()->combine(R, 1, v, image);
    dense_kernels()->dots(R, 1, image, w);
}

/* levels[j] gets the σ₁² at which the singular value 1 / √squares[j] would be cut off. Returns the least
 * level of one that is kept. σ₁ lies between the first entry of R and its Frobenius norm, `size`. */
static double find_level(block R, double cut, double size, int64_t count, const double *squares,
                         double *levels)
{
    scalar room[3 * SMALL_ORDER];
    for (int64_t j = 0; j < count; j++)
        levels[j] = 1 / (square(cut) * squares[j]);
    return level_above_spectrum(
        &(hermitian_map){gram_product, &R, {squared(*R.at), square(size)}, 0, packed_block(room, R.rows, 3)},
        count, levels);
}

/* As in method auto, `left` is exactly W `right`, and both err by a tenth of what the end of pivoting leaves.
 */
static bool find_dropped(const panels *T, block R, double cut, double size, small_truncation *t)
{
    const double tol = 0.1 * fmax(fmax(EPS * (double)T->rows, 16 * EPS), T->call->data_rounding) / cut;
    double squares[SMALL_ORDER], levels[SMALL_ORDER];
    const block right = start_block(T, t->W, 1 / square(MARGIN * cut * size), t->room[2]),
                left = packed_block(t->room[3], right.rows, right.columns);
    const int pairs = right.columns < right.rows ? (int)ceil((-log(tol) / log(MARGIN) - 1.01) / 2) : 0;
    multiply(T, t->W, false, right, left);
    for (int pair = 0; pair < pairs; pair++) {
        orthonormalize_columns(T, left);
        multiply(T, t->W, true, left, right);
        orthonormalize_columns(T, right);
        multiply(T, t->W, false, right, left);
    }
    if (!orthogonalize_by_rotations(T, left, right, squares))
        return false;
    const double level = find_level(R, cut, size, left.columns, squares, levels);
    int64_t count = 0;
    for (int64_t j = 0; j < left.columns; j++)
        if (levels[j] < level) {
            T->kernels->linear(left.rows, 1 / sqrt(squares[j]), column_of(left, j), 0, NULL,
                               column_of(left, count));
            copy_scalars(right.rows, column_of(right, j), column_of(right, count++));
        }
    t->left = some_columns(left, 0, count);
    t->right = some_columns(right, 0, count);
    return count < left.rows;
}

bool truncate_small(const panels *T, const pivoted_panel *QR, int64_t rows, double cut, small_truncation *out)
{
    LOCAL_ARRAY(scalar, room, SMALL_ORDER * SMALL_ORDER);
    const block S_adjoint = packed_block(out->room[0], T->columns, rows), R = packed_block(room, rows, rows);
    double squares[SMALL_ORDER + 1];
    for (int64_t j = 0; j < T->columns; j++) {
        const double unit = 1 / QR->scale[QR->order[j]];
        for (int64_t i = 0; i < rows; i++)
            *entry(S_adjoint, QR->order[j], i) = i <= j ? conjugate(*entry(QR->R, i, j)) * unit : 0;
    }
    out->V = (reflectors){.V = S_adjoint, .tau = out->tau};
    out->W = packed_block(out->room[1], rows, rows);
    out->left = out->right = (block){0};
    for (int64_t j = 0; j < rows; j++) {
        out->tau[j] = reflect_column(S_adjoint, j, squares);
        extend_inverse(T, out->W, j, column_of(S_adjoint, j), *entry(S_adjoint, j, j));
    }
    copy_upper_triangle(S_adjoint, R);
    const double size = sqrt(squares_of(T, as_column(R.at, rows * rows), 0)),
                 of_inverse = sqrt(squares_of(T, as_column(out->W.at, rows * rows), 0));
    return EPS * size * of_inverse < 4 && (cut == 0 || find_dropped(T, R, cut, size, out));
}
