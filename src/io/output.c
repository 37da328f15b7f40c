#include "io/output.h"

#include <errno.h>

#include "core/number.h"

int64_t before_suffix(const char *path, int64_t length, const char *suffix)
{
    const int64_t stem = length - (int64_t)strlen(suffix);
    return stem >= 0 && after_word(path + stem, suffix) ? stem : -1;
}

static int open_descriptor(output *out)
{
    const file_facts file = examine_file(out->path);
    if (file.kind != NO_FILE && file.kind != REGULAR_FILE)
        return open_to_write(out->path);
    if (file.kind != NO_FILE && !may_write(out->path))
        return -1;
    if (file.kind == NO_FILE ||
        !resolve_links(out->path, out->target)) /* a link keeps pointing to the file */
        snprintf(out->target, sizeof out->target, "%s", out->path);
    for (int attempt = 0;; attempt++) {
        snprintf(out->temporary, sizeof out->temporary, "%s.%d.part", out->target, attempt);
        const int descriptor = create_file(out->temporary, file.permissions);
        if (descriptor >= 0 || errno != EEXIST)
            return descriptor;
    }
}

int output_open(output *out, const char *path)
{
    REQUIRE(path);
    if (!*path || strlen(path) >= LONGEST_PATH)
        return FAIL(KRYLSQ_ERROR_FILE, "the name of the output file is empty or too long");
    *out = (output){.path = path};
    out->descriptor = open_descriptor(out);
    if (out->descriptor < 0)
        return FAIL(KRYLSQ_ERROR_FILE, "cannot write %.280s: %s", path, strerror(errno));
    /* zlib closes its own copy; ours stays for the flush. T is its mode for no compression. */
    const int copy = copy_descriptor(out->descriptor);
    out->file = copy < 0
                    ? NULL
                    : gzdopen(copy, before_suffix(path, (int64_t)strlen(path), ".gz") >= 0 ? "wb" : "wbT");
    if (out->file) {
        gzbuffer(out->file, 1 << 16);
        return KRYLSQ_OK;
    }
    out->error = copy < 0 ? errno : ENOMEM;
    if (copy >= 0)
        close_descriptor(copy);
    return output_close(out, true);
}

static void note_failure(output *out, bool failed)
{
    if (failed && out->error == 0)
        out->error = errno ? errno : EIO;
}

int output_close(output *out, bool wanted)
{
    const bool in_place = out->temporary[0] == '\0';
    note_failure(out, out->file && gzclose(out->file) != Z_OK);
    note_failure(out, wanted && !in_place && !flush_to_disk(out->descriptor));
    note_failure(out, !close_descriptor(out->descriptor));
    if (!in_place && wanted && out->error == 0)
        note_failure(out, !replace_file(out->temporary, out->target));
    if (!in_place && (!wanted || out->error != 0))
        remove(out->temporary);
    return out->error == 0
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_ERROR_FILE, "cannot write %.280s: %s", out->path, strerror(out->error));
}

void put_bytes(output *out, const void *bytes, int64_t count)
{
    for (int64_t done = 0; done < count && out->error == 0; done += 1 << 30)
        note_failure(
            out, gzwrite(out->file, (const char *)bytes + done, (unsigned)min64(count - done, 1 << 30)) <= 0);
}

void put_text(output *out, const char *text)
{
    put_bytes(out, text, (int64_t)strlen(text));
}

void put_real(output *out, double value)
{
    char text[NUMBER_LENGTH];
    put_bytes(out, text, format_real(value, text));
}

int krylsq_write_text(const char *text, const char *path)
{
    output out;
    REQUIRE(text);
    TRY(output_open(&out, path));
    put_text(&out, text);
    return output_close(&out, true);
}
