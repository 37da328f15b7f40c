#include "families.h"

#include <glob.h>

typedef struct builder {
    int32_t *row, *column;
    double *value;
    int64_t count;
    uint64_t state;
} builder;

static builder start_builder(int64_t room)
{
    return (builder){allocate(room, 4), allocate(room, 4), allocate(room, 8), 0, 1};
}

static void put(builder *b, int row, int column, double value)
{
    b->row[b->count] = row;
    b->column[b->count] = column;
    b->value[b->count++] = value;
}

static int below(builder *b, int limit)
{
    normal_random(&b->state);
    return (int)((b->state >> 33) % (uint64_t)limit);
}

static problem finish(builder *b, int m, int n)
{
    krylsq_matrix *A = NULL;
    must(krylsq_matrix_triplets(&A, m, n, b->count, b->row, b->column, b->value, 0));
    problem p = problem_of(A);
    random_b(&p, 1);
    krylsq_matrix_free(A);
    free(b->row), free(b->column), free(b->value);
    return p;
}

problem pose_chain(int poses)
{
    const int edges = poses - 1 + poses / 100;
    builder b = start_builder(12 * (int64_t)edges);
    double(*at)[3] = allocate(poses, sizeof *at);
    for (int k = 1; k < poses; k++) {
        at[k][2] = at[k - 1][2] + 0.3 * normal_random(&b.state);
        at[k][0] = at[k - 1][0] + cos(at[k][2]);
        at[k][1] = at[k - 1][1] + sin(at[k][2]);
    }
    for (int e = 0; e < edges; e++) {
        const int i = e < poses - 1 ? e : below(&b, poses - 100),
                  j = i + 1 + (e < poses - 1 ? 0 : below(&b, 99));
        const double c = cos(at[i][2]), s = sin(at[i][2]), turn[2][2] = {{c, s}, {-s, c}},
                     dx = at[j][0] - at[i][0], dy = at[j][1] - at[i][1];
        for (int k = 0; k < 4; k++) {
            put(&b, 3 * e + k / 2, 3 * i + k % 2, -turn[k / 2][k % 2]);
            put(&b, 3 * e + k / 2, 3 * j + k % 2, turn[k / 2][k % 2]);
        }
        put(&b, 3 * e, 3 * i + 2, c * dy - s * dx);
        put(&b, 3 * e + 1, 3 * i + 2, -c * dx - s * dy);
        put(&b, 3 * e + 2, 3 * i + 2, -10);
        put(&b, 3 * e + 2, 3 * j + 2, 10);
    }
    free(at);
    return finish(&b, 3 * edges, 3 * poses);
}

problem crossed_factors(int rows)
{
    const int people = rows / 8, firms = (int)(4 * sqrt(rows)), sectors = firms / 20 + 1;
    builder b = start_builder(6 * (int64_t)rows);
    for (int i = 0; i < rows; i++) {
        const int firm = below(&b, firms);
        put(&b, i, below(&b, people), 1);
        put(&b, i, people + firm, 1);
        put(&b, i, people + firms + firm / 20, 1);
        for (int k = 0; k < 3; k++)
            put(&b, i, people + firms + sectors + k, pow(30, k) * (2 + normal_random(&b.state)));
    }
    return finish(&b, rows, people + firms + sectors + 3);
}

problem dense_rows(int columns)
{
    const int rows = 2 * columns, basic = columns / 3 * 2, length = columns / 4;
    builder b = start_builder(8 * (int64_t)rows + (rows / 50 + 2) * (int64_t)length);
    for (int i = 0; i < rows; i++)
        for (int k = 0; k < (i % 100 == 0 ? length : 4); k++) {
            const int j = i % 100 == 0 ? below(&b, basic) : (i / 3 + below(&b, 40)) % basic;
            const double value = 1 + below(&b, 9);
            put(&b, i, j, value);
            put(&b, i, basic + j / 2, value);
        }
    return finish(&b, rows, basic / 2 * 3);
}

static void couple(builder *b, int i, int j, double weight)
{
    put(b, i, i, weight), put(b, j, j, weight), put(b, i, j, -weight), put(b, j, i, -weight);
}

/* A smooth x of mean 0, and b = A x. */
static problem with_solution(problem p)
{
    krylsq_matrix *A = matrix_of(&p);
    for (int64_t j = 0; j < p.n; j++)
        p.x[j] = cos(M_PI * ((double)j + 0.5) / (double)p.n) +
                 0.1 * sin(14 * M_PI * ((double)j + 0.5) / (double)p.n);
    must(krylsq_matrix_apply(A, KRYLSQ_PLAIN, p.x, p.b));
    krylsq_matrix_free(A);
    return p;
}

problem neumann_grid(int side)
{
    const int n = side * side * side;
    builder b = start_builder(12 * (int64_t)n);
    for (int i = 0; i < n; i++)
        for (int step = 1; step < n; step *= side)
            if (i / step % side + 1 < side)
                couple(&b, i, i + step, 1);
    return with_solution(finish(&b, n, n));
}

static bool is_on_edge(int i, int side)
{
    return i < side || i >= side * side - side || i % side == 0 || i % side == side - 1;
}

static void put_convection(builder *b, int side, double penalty)
{
    const int steps[4] = {-1, 1, -side, side};
    for (int i = 0; i < side * side; i++) {
        put(b, i, i, !is_on_edge(i, side) ? 4 : penalty > 0 ? 4 + penalty : 1);
        for (int k = 0; k < 4 && (penalty > 0 || !is_on_edge(i, side)); k++)
            if (i + steps[k] >= 0 && i + steps[k] < side * side &&
                (k > 1 || (i + steps[k]) / side == i / side))
                put(b, i, i + steps[k], k % 2 ? -0.7 : -1.3);
    }
}

problem convection_grid(int side, double penalty)
{
    builder b = start_builder(5 * (int64_t)side * side);
    put_convection(&b, side, penalty);
    const problem p = with_solution(finish(&b, side * side, side * side));
    for (int i = 0; i < side * side && penalty > 0; i++)
        p.b[i] = is_on_edge(i, side) ? penalty * p.x[i] : p.b[i];
    return p;
}

problem bordered_grid(int side)
{
    const int n = side * side;
    builder b = start_builder(9 * (int64_t)n);
    put_convection(&b, side, 0);
    for (int k = 0; k < 4 * n; k++)
        put(&b, (k / n + 1) * (n / 5) + side / 2, k % n, normal_random(&b.state));
    return with_solution(finish(&b, n, n));
}

problem surface_heat(int side)
{
    const int n = side * side;
    builder b = start_builder(13 * (int64_t)n);
    for (int i = 0; i < n; i++) {
        const int right = i / side * side + (i + 1) % side,
                  neighbours[3] = {right, (i + side) % n, (right + side) % n};
        put(&b, i, i, 1e-5);
        for (int k = 0; k < 3; k++)
            couple(&b, i, neighbours[k], exp(normal_random(&b.state)));
    }
    return with_solution(finish(&b, n, n));
}

problem stokes(int side)
{
    const int cells = side * side;
    builder b = start_builder(20 * (int64_t)cells);
    for (int k = 0; k < 2 * cells; k++) {
        const int cell = k % cells, step = k < cells ? 1 : side;
        put(&b, k, k, 4);
        for (int way = 1; way <= side; way *= side)
            if (cell / way % side + 1 < side)
                put(&b, k, k + way, -1), put(&b, k + way, k, -1);
        for (int end = 0; end < 2 && cell / step % side + 1 < side; end++)
            if (cell + end * step > 0)
                put(&b, k, 2 * cells + cell + end * step - 1, 2 * end - 1),
                    put(&b, 2 * cells + cell + end * step - 1, k, 2 * end - 1);
    }
    return with_solution(finish(&b, 3 * cells - 1, 3 * cells - 1));
}

void for_each_file(const char *folder, void (*each)(const char *name, problem p, void *context),
                   void *context)
{
    glob_t files = {0};
    char text[4096];
    snprintf(text, sizeof text, "%s/%s/*.mtx*", getenv("KRYLSQ_DATA") ? getenv("KRYLSQ_DATA") : ".", folder);
    if (glob(text, 0, NULL, &files) != 0)
        printf("KRYLSQ_DATA names no folder with matrices in %s.\n", folder);
    for (size_t k = 0; k < files.gl_pathc; k++) {
        krylsq_matrix *A = NULL, *b = NULL;
        char *path = files.gl_pathv[k];
        must(krylsq_matrix_read(&A, NULL, path));
        *strstr(strrchr(path, '/'), ".mtx") = '\0';
        snprintf(text, sizeof text, "%s_b.npy.gz", path);
        if (!krylsq_matrix_info(A)->is_complex) {
            problem p = problem_of(A);
            random_b(&p, 1);
            if (krylsq_matrix_read_columns(&b, p.m, text) == KRYLSQ_OK)
                must(krylsq_matrix_get_dense(b, p.b, p.m));
            each(strrchr(path, '/') + 1, p, context);
        }
        krylsq_matrix_free(A);
        krylsq_matrix_free(b);
    }
    globfree(&files);
}
