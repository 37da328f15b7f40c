/* The commands that only read and write: generate, info and convert. */
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>

#include "source.h"

int make_folder(const char *path)
{
    char prefix[PATH_MAX];
    struct stat about;
    const size_t length = strlen(path);
    if (length == 0 || length + 16 >= sizeof prefix)
        return complain("the folder's name is empty or too long");
    for (size_t end = 1; end <= length; end++) {
        snprintf(prefix, sizeof prefix, "%.*s", (int)end, path);
        if ((end == length || path[end] == '/') && stat(prefix, &about) != 0 && mkdir(prefix, 0777) != 0)
            return complain("cannot create the folder %s: %s", prefix, strerror(errno));
    }
    return stat(path, &about) == 0 && S_ISDIR(about.st_mode) ? EXIT_SOLVED
                                                             : complain("%s is not a folder", path);
}

int write_in_folder(const char *folder, const char *name, const krylsq_matrix *A)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return krylsq_matrix_write(A, path) == KRYLSQ_OK ? EXIT_SOLVED : complain_of_library();
}

int command_generate(const arguments *args)
{
    static const char *const names[2][3] = {{"A.npy", "b.npy", "x.npy"}, {"A.mtx", "b.mtx", "x.mtx"}};
    char options[4096] = "";
    krylsq_matrix *parts[3];
    if (!args->output)
        return complain("generate needs -o DIR");
    for (const setting *s = args->settings; s < args->settings + args->setting_count; s++) {
        const size_t used = strlen(options);
        if (strchr(s->value, ' ') || (size_t)snprintf(options + used, sizeof options - used, " %s=%s",
                                                      s->name, s->value) >= sizeof options - used)
            return complain("bad value '%s' for option %s", s->value, s->name);
    }
    if (krylsq_generate(args->operand[0], options, &parts[0], &parts[1], &parts[2]) != KRYLSQ_OK)
        return complain_of_library();
    const char *const *name = names[krylsq_matrix_info(parts[0])->storage == KRYLSQ_SPARSE];
    int status = make_folder(args->output);
    for (int k = 0; k < 3; k++) {
        status = status == EXIT_SOLVED ? write_in_folder(args->output, name[k], parts[k]) : status;
        krylsq_matrix_free(parts[k]);
    }
    if (status == EXIT_SOLVED)
        printf("wrote %s, %s and %s in %s\n", name[0], name[1], name[2], args->output);
    return status;
}

static void list_dropped(listing *out, const source *file, const arguments *args)
{
    const krylsq_contents *found = krylsq_reader_contents(file->reader);
    if (args->drops_missing)
        list_integer(out, "dropped_rows", found->dropped_rows + found->empty_rows);
}

int command_info(const arguments *args)
{
    static const char *const symmetries[] = {"general", "symmetric", "hermitian", "skew-symmetric"};
    source file = {0};
    int symmetry = KRYLSQ_GENERAL;
    int64_t empty_rows = 0, empty_columns = 0;
    const int status = source_read(&file, args->operand[0], args, -1);
    krylsq_matrix *A = file.A;
    if (status != EXIT_SOLVED ||
        krylsq_matrix_structure(A, &symmetry, &empty_rows, &empty_columns) != KRYLSQ_OK) {
        source_free(&file);
        return status != EXIT_SOLVED ? status : complain_of_library();
    }
    const krylsq_info *info = krylsq_matrix_info(A);
    listing out = {.json = args->json};
    list_integer(&out, "rows", info->rows);
    list_integer(&out, "columns", info->columns);
    list_integer(&out, "entries", info->entries);
    list_text(&out, "storage", info->storage == KRYLSQ_DENSE ? "dense" : "sparse");
    list_text(&out, "field", info->is_complex ? "complex" : "real");
    list_text(&out, "symmetry", symmetries[symmetry]);
    list_integer(&out, "empty_rows", empty_rows);
    list_integer(&out, "empty_columns", empty_columns);
    list_dropped(&out, &file, args);
    list_notes(&out);
    list_end(&out);
    if (krylsq_matrix_changed(A) == KRYLSQ_ERROR_NOT_FINITE)
        complain("note: %s", krylsq_last_error());
    source_free(&file);
    return EXIT_SOLVED;
}

int command_convert(const arguments *args)
{
    source file = {0};
    listing out = {0};
    int status = source_read(&file, args->operand[0], args, -1);
    if (status == EXIT_SOLVED && krylsq_matrix_write(file.A, args->operand[1]) != KRYLSQ_OK)
        status = complain_of_library();
    if (status == EXIT_SOLVED &&
        !strstr(args->operand[1], "/dev/")) { /* where the matrix itself may be the output */
        list_dropped(&out, &file, args);
        list_notes(&out);
    }
    source_free(&file);
    if (out.count > 0)
        list_end(&out);
    return status;
}
