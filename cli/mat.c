/* MATLAB's .mat, versions 5 to 7.3: a matrix, or a struct with a matrix A and perhaps b. */
#include <dlfcn.h>
#include <matio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "source.h"

/* libmatio brings HDF5 and some forty other libraries, so it is loaded only for a file that needs it. */
static struct {
    __typeof__(Mat_Open) *Mat_Open;
    __typeof__(Mat_Close) *Mat_Close;
    __typeof__(Mat_LogInitFunc) *Mat_LogInitFunc;
    __typeof__(Mat_VarReadNextInfo) *Mat_VarReadNextInfo;
    __typeof__(Mat_VarRead) *Mat_VarRead;
    __typeof__(Mat_VarGetStructFieldByName) *Mat_VarGetStructFieldByName;
    __typeof__(Mat_VarFree) *Mat_VarFree;
} matio;

#define LOOK_UP(name) (*(void **)&matio.name = dlsym(library, #name))

static bool load_matio(void)
{
    void *library = dlopen(MATIO_FILE, RTLD_LAZY);
    library = library ? library : dlopen(MATIO_FOLDER "/" MATIO_FILE, RTLD_LAZY);
    return library && LOOK_UP(Mat_Open) && LOOK_UP(Mat_Close) && LOOK_UP(Mat_LogInitFunc) &&
           LOOK_UP(Mat_VarReadNextInfo) && LOOK_UP(Mat_VarRead) && LOOK_UP(Mat_VarGetStructFieldByName) &&
           LOOK_UP(Mat_VarFree);
}

static bool has_complained, is_hdf5;

static void note_complaint(int level, const char *message)
{
    (void)message;
    has_complained |= level <= MATIO_LOG_LEVEL_CRITICAL;
}

static double value_at(const void *data, enum matio_types type, size_t k)
{
    switch (type) {
    case MAT_T_DOUBLE:
        return ((const double *)data)[k];
    case MAT_T_SINGLE:
        return ((const float *)data)[k];
    case MAT_T_INT8:
        return ((const int8_t *)data)[k];
    case MAT_T_INT16:
        return ((const int16_t *)data)[k];
    case MAT_T_UINT16:
        return ((const uint16_t *)data)[k];
    case MAT_T_INT32:
        return ((const int32_t *)data)[k];
    case MAT_T_UINT32:
        return ((const uint32_t *)data)[k];
    case MAT_T_INT64:
        return (double)((const int64_t *)data)[k];
    case MAT_T_UINT64:
        return (double)((const uint64_t *)data)[k];
    default:
        return ((const uint8_t *)data)[k];
    }
}

static bool copy_values(const matvar_t *v, const void *data, size_t count, double *to)
{
    const mat_complex_split_t *split = v->isComplex ? data : NULL;
    if (count > 0 && (!data || (split && (!split->Re || !split->Im))))
        return false;
    for (size_t k = 0; k < count; k++) {
        *to++ = value_at(split ? split->Re : data, v->data_type, k);
        if (split)
            *to++ = value_at(split->Im, v->data_type, k);
    }
    return true;
}

static bool is_matrix(const matvar_t *v)
{
    return v && v->rank == 2 && v->dims && v->class_type >= MAT_C_SPARSE && v->class_type <= MAT_C_UINT64;
}

static matvar_t *field_of(matvar_t *v, const char *name)
{
    return v->class_type == MAT_C_STRUCT && v->data ? matio.Mat_VarGetStructFieldByName(v, name, 0) : NULL;
}

static int damaged(const source *s)
{
    return is_hdf5 ? complain(DAMAGED_MAT
                              ", or of a kind of version 7.3 that libmatio cannot read; save it as version 7",
                              s->path)
                   : complain(DAMAGED_MAT, s->path);
}

static int convert_sparse(const source *s, const matvar_t *v, krylsq_matrix **A)
{
    const mat_sparse_t *M = v->data;
    entries e = {(int64_t)v->dims[0], (int64_t)v->dims[1], .parts = v->isComplex ? 2 : 1};
    if (!M || !M->jc || M->njc != v->dims[1] + 1 || M->jc[0] != 0 || M->jc[e.columns] > M->nir ||
        M->jc[e.columns] > M->ndata)
        return damaged(s);
    int status = entries_reserve(s, &e, e.count = M->jc[e.columns]);
    for (int32_t j = 0; j < e.columns && status == EXIT_SOLVED; j++) {
        status = M->jc[j] <= M->jc[j + 1] && M->jc[j + 1] <= e.count ? EXIT_SOLVED : damaged(s);
        for (size_t k = M->jc[j]; status == EXIT_SOLVED && k < M->jc[j + 1]; k++) {
            e.row[k] = (int32_t)M->ir[k];
            e.column[k] = j;
        }
    }
    if (status == EXIT_SOLVED && !copy_values(v, M->data, (size_t)e.count, e.value))
        status = damaged(s);
    return entries_finish(s, &e, status, A);
}

static int convert(const source *s, const matvar_t *v, krylsq_matrix **A, double **owned)
{
    if (!v || !is_matrix(v))
        return complain("%s: %s is not a numeric matrix of two dimensions", s->path,
                        s->name ? s->name : "its variable");
    if (v->class_type == MAT_C_SPARSE)
        return convert_sparse(s, v, A);
    const int64_t m = (int64_t)v->dims[0], n = (int64_t)v->dims[1];
    *owned = calloc(v->dims[0] * v->dims[1] + 1, v->isComplex ? 16 : 8);
    if (!*owned || !copy_values(v, v->data, v->dims[0] * v->dims[1], *owned))
        return *owned ? damaged(s) : complain("out of memory");
    return (v->isComplex
                ? krylsq_matrix_dense_z(A, KRYLSQ_COLUMN_MAJOR + s->flags, m, n, (krylsq_complex *)*owned, m)
                : krylsq_matrix_dense(A, KRYLSQ_COLUMN_MAJOR + s->flags, m, n, *owned, m)) == KRYLSQ_OK
               ? EXIT_SOLVED
               : complain("%s: %s", s->path, krylsq_last_error());
}

/* With all that a struct or a cell array holds, since libmatio reads it whole. */
static double bytes_of(const matvar_t *v) /* NOLINT(misc-no-recursion) */
{
    if (!v || !v->dims)
        return 0;
    double bytes = v->isComplex ? 16 : 8;
    for (int k = v->class_type == MAT_C_SPARSE; k < v->rank; k++)
        bytes *= (double)v->dims[k];
    matvar_t *const *members = v->class_type == MAT_C_STRUCT || v->class_type == MAT_C_CELL ? v->data : NULL;
    for (size_t k = 0; members && k < v->nbytes / sizeof(matvar_t *); k++)
        bytes += bytes_of(members[k]);
    return bytes;
}

/* Reads only the descriptions, and leaves the chosen name in `chosen`. */
static int choose_variable(const source *s, mat_t *file, char *chosen, size_t room)
{
    char names[400] = "";
    int count = 0;
    bool has_handle = false;
    double bytes = 0;
    for (matvar_t *v; (v = matio.Mat_VarReadNextInfo(file)); matio.Mat_VarFree(v)) {
        /* Function handles and objects keep their data in an array without a name. */
        const bool has_name = v->name && *v->name;
        has_handle |=
            v->class_type == MAT_C_FUNCTION && (!s->name || (has_name && is_chosen_variable(s, v->name)));
        if (!has_name || (!is_matrix(v) && v->class_type != MAT_C_STRUCT))
            continue;
        snprintf(names + strlen(names), sizeof names - strlen(names), "%s%.64s", *names ? ", " : "", v->name);
        if (s->name && !is_chosen_variable(s, v->name))
            continue;
        snprintf(chosen, room, "%s", v->name);
        bytes = bytes_of(v);
        count++;
    }
    return has_complained || (is_hdf5 && !*names) ? damaged(s)
           : count == 1                           ? check_declared(s, bytes)
           : count == 0 && has_handle ? complain("%s: %s is a function handle, and not a matrix", s->path,
                                                 s->name ? s->name : "its variable")
           : *names ? complain("%s holds the variables %s; pick one as %s:NAME", s->path, names, s->path)
                    : complain("%s holds no numeric matrix of two dimensions", s->path);
}

static int read_variable(source *s, mat_t *file)
{
    char name[128];
    if (choose_variable(s, file, name, sizeof name) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    matvar_t *v = matio.Mat_VarRead(file, name);
    const char *dot = s->name ? strchr(s->name, '.') : NULL;
    int status = !v || has_complained
                     ? damaged(s)
                     : convert(s, dot || v->class_type == MAT_C_STRUCT ? field_of(v, dot ? dot + 1 : "A") : v,
                               &s->A, &s->owned[0]);
    if (status == EXIT_SOLVED && v && !dot && is_matrix(field_of(v, "b")))
        status = convert(s, field_of(v, "b"), &s->b, &s->owned[1]);
    matio.Mat_VarFree(v);
    return status;
}

static int open_and_read(source *s)
{
    has_complained = false;
    matio.Mat_LogInitFunc("krylsq", (void *)note_complaint); /* older versions leave out its const */
    mat_t *file = matio.Mat_Open(s->path, MAT_ACC_RDONLY);
    if (!file)
        return damaged(s);
    const int status = read_variable(s, file);
    matio.Mat_Close(file);
    return status;
}

/* HDF5 can crash or loop on a damaged file, so a child that has a limit on its time reads it first. */
static int read_on_trial(source *s)
{
    enum { LEAST_SECONDS = 5, BYTES_A_SECOND = 100000 };
    struct stat about;
    int how = 0;
    const pid_t child = stat(s->path, &about) == 0 ? fork() : -1;
    if (child == 0) {
        const rlim_t seconds = LEAST_SECONDS + (rlim_t)about.st_size / BYTES_A_SECOND;
        setrlimit(RLIMIT_CPU, &(struct rlimit){seconds, seconds});
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        _exit(open_and_read(s));
    }
    if (child < 0 || waitpid(child, &how, 0) != child)
        return EXIT_SOLVED;
    return WIFEXITED(how) ? WEXITSTATUS(how) : damaged(s);
}

int read_mat(source *s)
{
    if (!load_matio())
        return complain("%s is a MATLAB file, and libmatio cannot be loaded: %s", s->path, dlerror());
    if (check_mat_layout(s, &is_hdf5) != EXIT_SOLVED || (is_hdf5 && read_on_trial(s) != EXIT_SOLVED))
        return EXIT_BAD_INPUT;
    return open_and_read(s);
}
