#include "regularize/rules.h"

enum { COLUMNS = 6 };

static series *column_of_path(path *p, int k)
{
    series *const columns[COLUMNS] = {&p->parameter, &p->residual, &p->solution,
                                      &p->freedom,   &p->change,   &p->risk};
    return columns[k];
}

bool path_append(path *p, candidate c)
{
    const double values[COLUMNS] = {c.parameter, c.residual, c.solution, c.freedom, c.change, c.risk};
    for (int k = 0; k < COLUMNS; k++)
        if (!series_append(column_of_path(p, k), values[k])) {
            path_clear(p);
            return false;
        }
    return true;
}

void path_clear(path *p)
{
    for (int k = 0; k < COLUMNS; k++)
        column_of_path(p, k)->count = 0;
}

void path_free(path *p)
{
    for (int k = 0; k < COLUMNS; k++)
        series_free(column_of_path(p, k));
}

static double norm_product(const path *p, int64_t k)
{
    return p->residual.values[k] * p->solution.values[k];
}

/* How far ‖r‖ ‖x‖ rises on one side of k before it falls below its value there. */
static double rise_beside(const path *p, int64_t k, int64_t direction)
{
    double highest = norm_product(p, k);
    for (int64_t j = k + direction;
         j >= 0 && j < p->residual.count && norm_product(p, j) >= norm_product(p, k); j += direction)
        highest = fmax(highest, norm_product(p, j));
    return highest / norm_product(p, k);
}

/* The corner is where the curve of log ‖x‖ over log ‖r‖ turns through slope -1, a local minimum of ‖r‖ ‖x‖
 * (Regińska). Of several, the deepest. */
static int64_t l_curve_corner(const path *p)
{
    int64_t corner = -1;
    double deepest = 1.01;
    for (int64_t k = 1; k + 1 < p->residual.count; k++) {
        if (!(norm_product(p, k) > 0) || norm_product(p, k + 1) < norm_product(p, k) ||
            norm_product(p, k - 1) < norm_product(p, k))
            continue;
        /* With much noise the flat leg is short, so the steep one counts too. */
        const double before = rise_beside(p, k, -1), after = rise_beside(p, k, 1);
        const double depth = fmin(before, after) * pow(after, 0.1);
        corner = depth > deepest ? k : corner;
        deepest = fmax(deepest, depth);
    }
    return corner;
}

double score_of_candidate(const path *p, rule_request request, int64_t k)
{
    if (request.rule == RULE_GCV)
        return gcv_score((candidate){.residual = p->residual.values[k], .freedom = p->freedom.values[k]},
                         request.rows);
    return request.rule == RULE_QUASI_OPTIMAL ? p->change.values[k] : p->risk.values[k];
}

int64_t choose_candidate(const path *p, rule_request request)
{
    if (request.rule == RULE_L_CURVE)
        return l_curve_corner(p);
    int64_t best = -1;
    double least = INFINITY;
    for (int64_t k = 0; k < p->residual.count; k++) {
        if (request.rule == RULE_DISCREPANCY && p->residual.values[k] <= request.noise)
            return k;
        if (request.rule != RULE_DISCREPANCY && score_of_candidate(p, request, k) < least) {
            least = score_of_candidate(p, request, k);
            best = k;
        }
    }
    return best;
}

int no_candidate(rule_id rule)
{
    if (rule == RULE_DISCREPANCY)
        return FAIL(KRYLSQ_NOISE_UNREACHED, "no solution has a residual as small as the given noise");
    if (rule == RULE_L_CURVE)
        return FAIL(KRYLSQ_NO_PARAMETER, "the L-curve has no corner; x is the least regularised solution");
    return FAIL(KRYLSQ_NO_PARAMETER, "the rule found no parameter; x is the least regularised solution");
}
