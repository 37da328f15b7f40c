#include "small/batch.h"

#include "core/lanes.h"
#include "core/workspace.h"
#include "refine/certificate.h"

/* Real quantities fill both halves of a complex lane. (AᴴA)⁻¹ = S diag(weight) Sᴴ, with S[j] a column. */
typedef struct lane_problem {
    int64_t m, n;
    lanes entries[LANE_ENTRIES]; /* the columns of A, then b, which becomes r */
    lanes S[LANE_ORDER][LANE_ORDER], weight[LANE_ORDER], squares[LANE_ORDER];
} lane_problem;

INLINE lanes squared_lanes(lanes v)
{
    return IS_COMPLEX ? v * v + swap_pairs(v * v) : v * v;
}

INLINE lanes inner(int64_t n, const lanes *u, const lanes *v)
{
    lanes sum = {0};
    for (int64_t i = 0; i < n; i++)
        sum = multiply_add(times_each_conjugate(u[i]), v[i], sum);
    return sum;
}

INLINE lanes squares_of(int64_t n, const lanes *v)
{
    lanes sum = {0};
    for (int64_t i = 0; i < n; i++)
        sum += squared_lanes(v[i]);
    return sum;
}

INLINE void add_multiple(int64_t n, lanes factor, const lanes *v, lanes *sum)
{
    for (int64_t i = 0; i < n; i++)
        sum[i] = multiply_add(times_each(factor), v[i], sum[i]);
}

/* y = the solution on the first n columns for the right-hand side v. Returns ‖A y‖². */
static lanes solve_lanes(const lane_problem *p, int64_t n, const lanes *v, lanes *y)
{
    lanes g[LANE_ORDER], fit = {0};
    for (int64_t j = 0; j < n; j++) {
        g[j] = inner(p->m, p->entries + j * p->m, v);
        const lanes along = inner(j + 1, p->S[j], g);
        y[j] = everywhere(0);
        add_multiple(j + 1, along * p->weight[j], p->S[j], y);
        fit += squared_lanes(along) * p->weight[j];
    }
    return fit;
}

/* Leaves the squared Frobenius norm of the inverse for unit columns, or NaN after a negative pivot. */
static lanes factor_lanes(lane_problem *p)
{
    lanes inverse = {0};
    for (int64_t j = 0; j < p->n; j++) {
        const lanes *column = p->entries + j * p->m;
        p->squares[j] = squares_of(p->m, column);
        p->weight[j] = 1 / (p->squares[j] - solve_lanes(p, j, column, p->S[j]));
        lanes size = p->squares[j];
        for (int64_t i = 0; i < j; i++) {
            p->S[j][i] = -p->S[j][i];
            size += squared_lanes(p->S[j][i]) * p->squares[i];
        }
        p->S[j][j] = alternating(1, IS_COMPLEX ? 0 : 1);
        lanes term = size * p->weight[j];
        for (int k = 0; k < LANE_DOUBLES; k++)
            term[k] = term[k] > 0 ? term[k] : NAN;
        inverse += term;
    }
    return inverse;
}

static void gather_lanes(const lstsq_call *call, int64_t stride_a, int64_t stride_b, lane_problem *p)
{
    const int64_t down = call->by_rows ? call->lda : 1, across = call->by_rows ? 1 : call->lda;
    for (int64_t j = 0; j <= p->n; j++)
        for (int64_t i = 0; i < p->m; i++) {
            const scalar *from = j < p->n ? call->a + i * down + j * across : b_entry(call, i, 0);
            const int64_t stride = j < p->n ? stride_a : stride_b;
            lanes v = {0};
            UNROLLED
            for (int k = 0; k < LANE_DOUBLES; k++)
                v[k] = ((const double *)(from + k / DOUBLES_PER_SCALAR * stride))[k % DOUBLES_PER_SCALAR];
            p->entries[i + j * p->m] = v;
        }
}

/* All as squares, for columns of unit length. */
typedef struct lane_result {
    lanes inverse, b, residual, fit;
    lanes x[LANE_ORDER];
} lane_result;

static bool is_certified(const lstsq_call *call, const lane_problem *p, const lane_result *r, int64_t k)
{
    double scaled = 0, plain = 0, shortest = INFINITY, sum = 0;
    for (int64_t j = 0; j < p->n; j++) {
        const double own = square(r->x[j][k]) + (IS_COMPLEX ? square(r->x[j][k + IS_COMPLEX]) : 0),
                     squares = p->squares[j][k];
        scaled += own * squares;
        plain += own;
        sum += squares;
        shortest = squares < shortest ? squares : shortest;
    }
    const double inverse = r->inverse[k], size = plain * shortest < scaled ? plain * shortest : scaled;
    return shortest > LEAST_PLAIN_SQUARES && sum + r->b[k] < MOST_PLAIN_SQUARES &&
           r->b[k] > LEAST_PLAIN_SQUARES &&
           inverse * (scaled + inverse * r->residual[k]) <= square(WORKING_SUFFICES / EPS) * size &&
           inverse * (call->cut_is_given ? sum / shortest : (double)p->n) * square(2 * call->cut) < 1 &&
           judge_accepts(r->fit[k], square(rounding_for(p->m + p->n)) * (scaled + r->residual[k]));
}

static unsigned fit_lanes(const lstsq_call *call, int64_t stride_a, int64_t stride_b)
{
    LOCAL_ARRAY(lane_problem, p, 1);
    lane_result result;
    lanes dx[LANE_ORDER], *r = p->entries + call->m * call->n;
    unsigned solved = 0;
    p->m = call->m;
    p->n = call->n;
    gather_lanes(call, stride_a, stride_b, p);
    result.b = squares_of(p->m, r);
    result.inverse = factor_lanes(p);
    solve_lanes(p, p->n, r, result.x);
    for (int64_t j = 0; call->candidate && j < p->n; j++)
        result.x[j] =
            alternating(real_part(call->candidate[j]),
                        IS_COMPLEX ? imaginary_part(call->candidate[j]) : real_part(call->candidate[j]));
    for (int64_t j = 0; j < p->n; j++)
        add_multiple(p->m, -result.x[j], p->entries + j * p->m, r);
    result.residual = squares_of(p->m, r);
    result.fit = solve_lanes(p, p->n, r, dx);
    for (int64_t j = 0; j < p->n; j++)
        result.x[j] += dx[j];
    for (int64_t lane = 0; lane < WIDTH; lane++) {
        const int64_t k = lane * DOUBLES_PER_SCALAR;
        if (!is_certified(call, p, &result, k))
            continue;
        for (int64_t i = 0; i < p->m; i++)
            b_entry(call, i, 0)[lane * stride_b] =
                i < p->n    ? make_scalar(result.x[i][k], result.x[i][k + IS_COMPLEX])
                : i == p->n ? sqrt(result.residual[k])
                            : 0;
        solved |= 1U << lane;
    }
    return solved;
}

const batch_kernel_table THIS_ISA(batch_kernels) = {LANE_DOUBLES / DOUBLES_PER_SCALAR, fit_lanes};
