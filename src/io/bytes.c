#include "io/bytes.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <zlib.h>

#include "core/arena.h"

enum { PACKED_BYTES = 1 << 16, MOST_AT_ONCE = 1 << 30 };

typedef struct inflater {
    z_stream stream;
    bool is_between_members;
    Bytef packed[PACKED_BYTES];
} inflater;

static int cannot_read(const byte_window *w)
{
    return FAIL(KRYLSQ_ERROR_FILE, "cannot read %.280s: %s", w->path,
                ferror(w->file) ? strerror(errno) : "it has become shorter");
}

/* Each member must reach its trailer. What follows the last one is ignored, as gzip does. */
static int unpack_more(byte_window *w, int64_t room)
{
    z_stream *stream = &w->gzip->stream;
    if (stream->avail_in == 0) {
        stream->next_in = w->gzip->packed;
        stream->avail_in = (uInt)fread(w->gzip->packed, 1, PACKED_BYTES, w->file);
        TRY(ferror(w->file) ? cannot_read(w) : KRYLSQ_OK);
    }
    w->is_at_end = w->gzip->is_between_members && (stream->avail_in == 0 || *stream->next_in != 0x1f);
    if (w->is_at_end)
        return KRYLSQ_OK;
    stream->next_out = (Bytef *)w->bytes + w->size;
    stream->avail_out = (uInt)room;
    const int code = inflate(stream, Z_NO_FLUSH);
    w->size += room - stream->avail_out;
    w->gzip->is_between_members = code == Z_STREAM_END;
    if (code == Z_MEM_ERROR)
        return OUT_OF_MEMORY();
    return (code == Z_STREAM_END ? inflateReset(stream) : code) == Z_OK
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_ERROR_FILE, "cannot read %.280s: its gzip data is damaged or cut short",
                      w->path);
}

static int read_more(byte_window *w, int64_t room)
{
    const int64_t got = (int64_t)fread(w->bytes + w->size, 1, (size_t)room, w->file);
    w->size += got;
    w->is_at_end = got < room;
    return ferror(w->file) ? cannot_read(w) : KRYLSQ_OK;
}

/* The room doubles, so that a short input takes little whatever is wanted. */
int window_fill(byte_window *w, int64_t wanted)
{
    if (window_length(w) >= wanted || w->is_at_end)
        return KRYLSQ_OK;
    if (w->start > 0)
        memmove(w->bytes, w->bytes + w->start, (size_t)window_length(w));
    w->size -= w->start;
    w->start = 0;
    while (w->size < wanted && !w->is_at_end) {
        if (w->size == w->capacity) {
            const int64_t capacity = min64(wanted, 2 * w->capacity + PACKED_BYTES);
            char *grown = realloc(w->bytes, (size_t)capacity + 1);
            if (!grown)
                return OUT_OF_MEMORY();
            w->bytes = grown, w->capacity = capacity;
        }
        TRY((w->gzip ? unpack_more : read_more)(w,
                                                min64(min64(wanted, w->capacity) - w->size, MOST_AT_ONCE)));
        w->bytes[w->size] = '\0';
    }
    return KRYLSQ_OK;
}

static int start_unpacking(byte_window *w)
{
    enum { GZIP_ONLY = 16 + MAX_WBITS };
    w->gzip = calloc(1, sizeof *w->gzip);
    if (!w->gzip || inflateInit2(&w->gzip->stream, GZIP_ONLY) != Z_OK)
        return OUT_OF_MEMORY();
    memcpy(w->gzip->packed, w->bytes, (size_t)w->size);
    w->gzip->stream.next_in = w->gzip->packed;
    w->gzip->stream.avail_in = (uInt)w->size;
    w->size = 0;
    w->is_at_end = false;
    return KRYLSQ_OK;
}

int window_open(const char *path, byte_window *w)
{
    struct stat about;
    const bool is_input = strcmp(path, "-") == 0, exists = !is_input && stat(path, &about) == 0;
    *w = (byte_window){is_input ? "standard input" : path,
                       .file_size = exists && S_ISREG(about.st_mode) ? about.st_size : -1};
    if (exists && (S_ISCHR(about.st_mode) || S_ISBLK(about.st_mode)))
        return FAIL(KRYLSQ_ERROR_FILE, "%.280s is a device, not a file", path);
    w->file = is_input ? stdin : fopen(path, "rbe");
    if (!w->file)
        return FAIL(KRYLSQ_ERROR_FILE, "cannot open %.280s: %s", path, strerror(errno));
    TRY(window_fill(w, 2));
    return w->size == 2 && memcmp(w->bytes, "\x1f\x8b", 2) == 0 ? start_unpacking(w) : KRYLSQ_OK;
}

void window_close(byte_window *w)
{
    if (w->gzip)
        inflateEnd(&w->gzip->stream);
    if (w->file && w->file != stdin)
        fclose(w->file);
    free(w->gzip);
    free(w->bytes);
    *w = (byte_window){.path = w->path, .file_size = w->file_size, .is_at_end = true};
}

int window_read_at(byte_window *w, int64_t offset, int64_t count, char *to)
{
    return fseeko(w->file, offset, SEEK_SET) == 0 && fread(to, 1, (size_t)count, w->file) == (size_t)count
               ? KRYLSQ_OK
               : cannot_read(w);
}

double window_share_read(const byte_window *w)
{
    return w->file_size > 0 && w->file ? (double)ftello(w->file) / (double)w->file_size : NAN;
}
