#include "io/bytes.h"

#include <errno.h>
#include <stdlib.h>
#include <zlib.h>

#include "core/arena.h"
#include "core/system.h"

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
            const int64_t capacity = min64(wanted, max64(2 * w->capacity + PACKED_BYTES, w->file_size + 1));
            char *grown = realloc(w->bytes, (size_t)capacity + 1);
            if (!grown)
                return OUT_OF_MEMORY();
            w->bytes = grown, w->capacity = capacity;
            prefer_huge_pages(grown, (size_t)capacity);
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
    const file_facts file = path ? examine_file(path) : (file_facts){.kind = PIPE};
    *w = (byte_window){path ? path : "standard input",
                       .file_size = file.kind == REGULAR_FILE ? file.size : -1};
    if (file.kind == CHARACTER_DEVICE || file.kind == BLOCK_DEVICE)
        return FAIL(KRYLSQ_ERROR_FILE, "%.280s is a device, not a file", w->path);
    w->file = path ? open_to_read(path) : binary_input();
    if (!w->file)
        return FAIL(KRYLSQ_ERROR_FILE, "cannot open %.280s: %s", w->path, strerror(errno));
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
    return seek_to(w->file, offset) && fread(to, 1, (size_t)count, w->file) == (size_t)count ? KRYLSQ_OK
                                                                                             : cannot_read(w);
}

/* The last four bytes are the unpacked size, modulo 2³². In a file that is cut short they are anything. */
static int check_trailer(byte_window *w, double limit)
{
    enum { BEST_RATIO = 1040 }; /* of deflate */
    char trailer[4] = {0};
    const int64_t position = file_position(w->file);
    double declared = 0;
    TRY(window_read_at(w, w->file_size - COUNT_OF(trailer), COUNT_OF(trailer), trailer));
    TRY(seek_to(w->file, position) ? KRYLSQ_OK : cannot_read(w));
    for (int k = COUNT_OF(trailer) - 1; k >= 0; k--)
        declared = 256 * declared + (unsigned char)trailer[k];
    return declared > limit && declared <= BEST_RATIO * (double)w->file_size
               ? FAIL(KRYLSQ_ERROR_FILE,
                      "%.280s is cut short, or declares %.0f bytes, more than the limit of %.0f", w->path,
                      declared, limit)
               : KRYLSQ_OK;
}

int window_take_all(byte_window *w, char **bytes, int64_t *size)
{
    const double limit = default_memory_limit();
    TRY(w->gzip && w->file_size > 4 ? check_trailer(w, limit) : KRYLSQ_OK);
    TRY((double)w->file_size <= limit ? window_fill(w, (int64_t)limit) : KRYLSQ_OK);
    if (!w->is_at_end)
        return FAIL(KRYLSQ_ERROR_FILE, "%.280s is larger than the memory that a file may take, %.0f bytes",
                    w->path, limit);
    *bytes = w->bytes, *size = w->size;
    w->bytes = NULL;
    return KRYLSQ_OK;
}

double window_share_read(const byte_window *w)
{
    return w->file_size > 0 && w->file ? (double)file_position(w->file) / (double)w->file_size : NAN;
}
