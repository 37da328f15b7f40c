/* The history of a solve, as CSV and as SVG. */
#include <math.h>
#include <string.h>

#include "cli.h"

enum {
    PANEL_WIDTH = 420,
    PANEL_HEIGHT = 360,
    LEFT = 76,
    RIGHT = 24,
    TOP = 64,
    BOTTOM = 52,
    MOST_POINTS = 2000
};

/* Without `at`, the numbers 0, 1, 2, … */
typedef struct values {
    const double *at;
    int64_t count, stride;
} values;

static values series_of(const krylsq_solver *solver, int which)
{
    values v = {.stride = 1};
    krylsq_solver_series(solver, which, &v.at, &v.count);
    return v;
}

static bool is_regularised(const krylsq_solver *solver)
{
    return strcmp(krylsq_solver_report(solver)->rule, "none") != 0 &&
           series_of(solver, KRYLSQ_SERIES_PARAMETER).count > 0;
}

/* The candidate nearest to the chosen parameter. */
static int64_t chosen_candidate(const krylsq_solver *solver)
{
    const values parameter = series_of(solver, KRYLSQ_SERIES_PARAMETER);
    const double chosen = krylsq_solver_report(solver)->parameter;
    int64_t nearest = 0;
    for (int64_t k = 1; k < parameter.count; k++)
        nearest = fabs(parameter.at[k] - chosen) < fabs(parameter.at[nearest] - chosen) ? k : nearest;
    return nearest;
}

void print_history(FILE *to, const krylsq_solver *solver)
{
    const values estimate = series_of(solver, KRYLSQ_SERIES_ESTIMATE),
                 parameter = series_of(solver, KRYLSQ_SERIES_PARAMETER);
    const values residual = series_of(solver, KRYLSQ_SERIES_RESIDUAL),
                 solution = series_of(solver, KRYLSQ_SERIES_SOLUTION);
    if (estimate.count > 0 && !is_regularised(solver)) {
        fputs("iteration,estimate\n", to);
        for (int64_t k = 0; k < estimate.count; k++)
            fprintf(to, "%lld,%.16e\n", (long long)k, estimate.at[k]);
        return;
    }
    const krylsq_report *report = krylsq_solver_report(solver);
    const int64_t chosen = is_regularised(solver) ? chosen_candidate(solver) : -1;
    fputs("parameter,residual_norm,solution_norm,chosen\n", to);
    for (int64_t k = 0; k < parameter.count && chosen >= 0; k++)
        fprintf(to, "%.17g,%.17g,%.17g,%d\n", parameter.at[k], residual.at[k], solution.at[k], k == chosen);
    if (chosen < 0) /* a direct solve has the one point */
        fprintf(to, "%lld,%.17g,%.17g,1\n", (long long)report->rank, report->residual_norm,
                report->solution_norm);
}

typedef struct axis {
    const char *label;
    values data;
    bool logarithmic;
    double low, high, step; /* in decades, if logarithmic */
} axis;

static double coordinate(const axis *a, int64_t k)
{
    const double value = a->data.at ? a->data.at[k * a->data.stride] : (double)k;
    return a->logarithmic ? log10(value) : value;
}

/* Ticks at 1, 2 or 5 times a power of ten, from below the data to above it. */
static void fit(axis *a, const axis *other)
{
    a->low = INFINITY;
    a->high = -INFINITY;
    for (int64_t k = 0; k < a->data.count; k++)
        if (isfinite(coordinate(a, k)) && isfinite(coordinate(other, k))) {
            a->low = fmin(a->low, coordinate(a, k));
            a->high = fmax(a->high, coordinate(a, k));
        }
    if (a->low > a->high)
        a->low = a->high = 0;
    const double size = fmax(fabs(a->low), fabs(a->high));
    const double rough = fmax(a->high / 6 - a->low / 6,
                              a->logarithmic || !a->data.at || size < 1e-300 ? 1 : 1e-3 * size),
                 power = pow(10, floor(log10(rough)));
    a->step = power * (rough > 5 * power ? 10 : rough > 2 * power ? 5 : rough > power ? 2 : 1);
    a->low = floor(a->low / a->step) * a->step;
    a->high = fmax(ceil(a->high / a->step) * a->step, a->low + a->step);
}

static double x_pixel(const axis *a, double value)
{
    return LEFT + (value - a->low) / (a->high - a->low) * (PANEL_WIDTH - LEFT - RIGHT);
}

static double y_pixel(const axis *a, double value)
{
    return PANEL_HEIGHT - BOTTOM - (value - a->low) / (a->high - a->low) * (PANEL_HEIGHT - TOP - BOTTOM);
}

static void print_ticks(FILE *to, const axis *a, bool vertical)
{
    for (int k = 0; k <= 12 && a->low + k * a->step <= a->high + a->step / 2; k++) {
        const double value = (round(a->low / a->step) + k) * a->step;
        if (vertical)
            fprintf(to, "<path d='M%d %.1fH%d' stroke='#ddd'/><text x='%d' y='%.1f' text-anchor='end'>", LEFT,
                    y_pixel(a, value), PANEL_WIDTH - RIGHT, LEFT - 6, y_pixel(a, value) + 4);
        else
            fprintf(to, "<path d='M%.1f %dV%d' stroke='#ddd'/><text x='%.1f' y='%d'>", x_pixel(a, value), TOP,
                    PANEL_HEIGHT - BOTTOM, x_pixel(a, value), PANEL_HEIGHT - BOTTOM + 18);
        fprintf(to, a->logarithmic ? "1e%g</text>\n" : "%g</text>\n", value + 0);
    }
}

/* `marked` is the index of a point to ring, or -1. */
static void print_panel(FILE *to, int place, const char *title, axis x, axis y, int64_t marked)
{
    fit(&x, &y);
    fit(&y, &x);
    fprintf(to, "<g transform='translate(%d)'><text x='%d' y='%d' font-weight='bold'>%s</text>\n",
            place * PANEL_WIDTH, (LEFT + PANEL_WIDTH - RIGHT) / 2, TOP - 10, title);
    print_ticks(to, &x, false);
    print_ticks(to, &y, true);
    fprintf(to, "<text x='%d' y='%d'>%s</text><text transform='translate(18 %d) rotate(-90)'>%s</text>\n",
            (LEFT + PANEL_WIDTH - RIGHT) / 2, PANEL_HEIGHT - 12, x.label, (TOP + PANEL_HEIGHT - BOTTOM) / 2,
            y.label);
    fputs("<polyline fill='none' stroke='#1f5fa8' stroke-width='1.6' points='", to);
    for (int64_t k = 0; k < y.data.count; k++)
        if ((k % (y.data.count / MOST_POINTS + 1) == 0 || k + 1 == y.data.count) &&
            isfinite(coordinate(&x, k) + coordinate(&y, k)))
            fprintf(to, "%.1f,%.1f ", x_pixel(&x, coordinate(&x, k)), y_pixel(&y, coordinate(&y, k)));
    fputs("'/>\n", to);
    if (marked >= 0 && marked < y.data.count && isfinite(coordinate(&x, marked) + coordinate(&y, marked)))
        fprintf(to, "<circle cx='%.1f' cy='%.1f' r='5' fill='none' stroke='#c8322b' stroke-width='2'/>\n",
                x_pixel(&x, coordinate(&x, marked)), y_pixel(&y, coordinate(&y, marked)));
    fputs("</g>\n", to);
}

/* The length of the UTF-8 character at `text` if it is valid in XML; otherwise 0. */
static void print_escaped(FILE *to, const char *text)
{
    while (*text) {
        const int length = character_length((const unsigned char *)text);
        if (strchr("<>&'\"", *text))
            fprintf(to, "&#%d;", *text);
        else
            fprintf(to, "%.*s", length ? length : 1, length ? text : "?");
        text += length ? length : 1;
    }
}

static void print_convergence(FILE *to, const krylsq_solver *solver, bool regularised)
{
    const values estimate = series_of(solver, KRYLSQ_SERIES_ESTIMATE),
                 residual = series_of(solver, KRYLSQ_SERIES_RESIDUAL),
                 parameter = series_of(solver, KRYLSQ_SERIES_PARAMETER);
    const char *method = krylsq_solver_report(solver)->method;
    const bool by_lambda = strcmp(method, "tikhonov") == 0 || strcmp(method, "hybrid") == 0;
    if (residual.count > 0 && (regularised || estimate.count == 0))
        print_panel(to, 0, "Convergence",
                    (axis){.label = by_lambda        ? "lambda"
                                    : estimate.count ? "step"
                                                     : "truncation",
                           .data = parameter,
                           .logarithmic = by_lambda},
                    (axis){.label = "residual norm", .data = residual, .logarithmic = true},
                    regularised ? chosen_candidate(solver) : -1);
    else if (estimate.count > 0)
        print_panel(to, 0, "Convergence", (axis){.label = "step", .data.count = estimate.count},
                    (axis){.label = "relative residual (estimate)", .data = estimate, .logarithmic = true},
                    estimate.count - 1);
    else
        print_panel(to, 0, "Direct solve", (axis){.label = "step", .data.count = 1},
                    (axis){.label = "residual norm",
                           .data = {&krylsq_solver_report(solver)->residual_norm, 1, 1},
                           .logarithmic = true},
                    0);
}

void print_plot(FILE *to, const krylsq_solver *solver, const char *title, const double *x, int64_t n,
                int64_t stride, const char *const *names)
{
    const krylsq_report *report = krylsq_solver_report(solver);
    const bool regularised = is_regularised(solver);
    const int width = (regularised ? 3 : 2) * PANEL_WIDTH;
    fprintf(to,
            "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d' "
            "font-family='sans-serif' font-size='12' text-anchor='middle'>\n",
            width, PANEL_HEIGHT, width, PANEL_HEIGHT);
    fprintf(to, "<rect width='100%%' height='100%%' fill='white'/><text x='%d' y='24' font-size='15'>",
            width / 2);
    print_escaped(to, title);
    fprintf(to, ": %s, %s", report->method, krylsq_status_name(report->status));
    if (regularised)
        fprintf(to, "; rule %s chose %.3g", report->rule, report->parameter);
    fputs("</text>\n", to);
    print_convergence(to, solver, regularised);
    if (regularised)
        print_panel(to, 1, "L-curve",
                    (axis){.label = "residual norm",
                           .data = series_of(solver, KRYLSQ_SERIES_RESIDUAL),
                           .logarithmic = true},
                    (axis){.label = "solution norm",
                           .data = series_of(solver, KRYLSQ_SERIES_SOLUTION),
                           .logarithmic = true},
                    chosen_candidate(solver));
    print_panel(to, regularised ? 2 : 1, "Solution", (axis){.label = "index", .data.count = n},
                (axis){.label = stride == 2 ? "real part of x" : "x", .data = {x, n, stride}},
                n == 1 ? 0 : -1);
    for (int64_t j = 0; names && j < n && j < 12; j++) {
        fprintf(to, "<text x='%d' y='%d' text-anchor='end'>%d: ", width - RIGHT - 4, TOP + 14 * ((int)j + 1),
                (int)j + 1);
        print_escaped(to, names[j]);
        fputs("</text>\n", to);
    }
    fputs("</svg>\n", to);
}
