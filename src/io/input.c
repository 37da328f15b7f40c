#include "io/input.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <zlib.h>

int64_t line_in_file(const cursor *c)
{
    int64_t before = 0;
    for (int64_t beyond = c->in->joint_count; before < beyond;) {
        const int64_t middle = (before + beyond) / 2;
        if (c->in->joints[middle] < c->at - c->in->bytes)
            before = middle + 1;
        else
            beyond = middle;
    }
    return c->in->lines_before + c->line + before;
}

void set_message_at(const cursor *c, const char *format, ...)
{
    char text[MESSAGE_LENGTH / 2];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    for (char *at = text; *at; at++) /* it may quote the file */
        if (*at < ' ' || *at > '~')
            *at = '?';
    set_message("%.280s, line %" PRId64 ": %s", c->in->path, line_in_file(c), text);
}

/* Makes room for `capacity` bytes and a NUL. */
static int reserve(input *in, int64_t capacity)
{
    if ((double)capacity > default_memory_limit())
        return FAIL(KRYLSQ_ERROR_FILE, "%.280s is larger than the memory that a file may take, %.0f bytes",
                    in->path, default_memory_limit());
    char *grown = realloc(in->bytes, (size_t)capacity + 1);
    if (!grown)
        return OUT_OF_MEMORY();
    in->bytes = grown;
    prefer_huge_pages(grown, (size_t)capacity);
    return KRYLSQ_OK;
}

static int read_all(FILE *file, int64_t capacity, input *in)
{
    for (;; capacity *= 2) {
        TRY(reserve(in, capacity));
        in->size += (int64_t)fread(in->bytes + in->size, 1, (size_t)(capacity - in->size), file);
        in->bytes[in->size] = '\0';
        if (ferror(file))
            return FAIL(KRYLSQ_ERROR_FILE, "cannot read %.280s: %s", in->path, strerror(errno));
        if (in->size < capacity)
            return KRYLSQ_OK;
    }
}

/* Doubles, but tries the limit itself before it goes past. */
static int64_t larger_than(int64_t capacity, int64_t packed_size)
{
    return max64(capacity + 1, min64(2 * capacity + packed_size + 4096, (int64_t)default_memory_limit()));
}

static bool is_gzip(const char *bytes, int64_t size)
{
    return size >= 2 && memcmp(bytes, "\x1f\x8b", 2) == 0;
}

/* Each member must reach its trailer; gzread can miss a file that ends where its buffer does. */
static int inflate_all(z_stream *stream, input packed, input *in)
{
    enum { PIECE = 1 << 30 };
    for (int64_t capacity = 0, used = 0;;) {
        if (in->size == capacity)
            TRY(reserve(in, capacity = larger_than(capacity, packed.size)));
        stream->next_in = (Bytef *)packed.bytes + used;
        stream->avail_in = (uInt)min64(packed.size - used, PIECE);
        stream->next_out = (Bytef *)in->bytes + in->size;
        stream->avail_out = (uInt)min64(capacity - in->size, PIECE);
        const int code = inflate(stream, Z_NO_FLUSH);
        used = (char *)stream->next_in - packed.bytes;
        in->size = (char *)stream->next_out - in->bytes;
        in->bytes[in->size] = '\0';
        if (code == Z_STREAM_END && (used == packed.size || packed.bytes[used] != '\x1f'))
            return KRYLSQ_OK;
        if (code == Z_MEM_ERROR)
            return OUT_OF_MEMORY();
        if (code == Z_STREAM_END ? inflateReset(stream) != Z_OK : code != Z_OK)
            return FAIL(KRYLSQ_ERROR_FILE, "cannot read %.280s: its gzip data is damaged or cut short",
                        in->path);
    }
}

/* The last four bytes are the unpacked size, modulo 2³². In a file that is cut short they are anything. */
static int check_trailer(const input *in)
{
    enum { BEST_RATIO = 1040 }; /* of deflate */
    double declared = 0;
    for (int k = 1; k <= 4 && k <= in->size; k++)
        declared = 256 * declared + (unsigned char)in->bytes[in->size - k];
    return declared > default_memory_limit() && declared <= BEST_RATIO * (double)in->size
               ? FAIL(KRYLSQ_ERROR_FILE,
                      "%.280s is cut short, or declares %.0f bytes, more than the limit of %.0f", in->path,
                      declared, default_memory_limit())
               : KRYLSQ_OK;
}

static int unpack(input *in)
{
    enum { GZIP_ONLY = 16 + MAX_WBITS };
    TRY(check_trailer(in));
    const input packed = *in;
    z_stream stream = {0};
    in->bytes = NULL;
    in->size = 0;
    const int status =
        inflateInit2(&stream, GZIP_ONLY) == Z_OK ? inflate_all(&stream, packed, in) : OUT_OF_MEMORY();
    inflateEnd(&stream);
    free(packed.bytes);
    return status;
}

int input_load(const char *path, input *in)
{
    struct stat about;
    *in = (input){.path = path};
    REQUIRE(path);
    const bool exists = stat(path, &about) == 0;
    if (exists && (S_ISCHR(about.st_mode) || S_ISBLK(about.st_mode)))
        return FAIL(KRYLSQ_ERROR_FILE, "%.280s is a device, not a file", path);
    FILE *file = fopen(path, "rbe");
    if (!file)
        return FAIL(KRYLSQ_ERROR_FILE, "cannot open %.280s: %s", path, strerror(errno));
    const int status = read_all(file, (exists ? about.st_size : 0) + 4096, in);
    fclose(file);
    return status == KRYLSQ_OK && is_gzip(in->bytes, in->size) ? unpack(in) : status;
}

/* Bytes to a character, and their order: by the mark, or else by where the zeros of ASCII fall. */
static int detect_width(const unsigned char *b, int64_t size, bool *big_endian)
{
    *big_endian = size >= 2 && (b[0] == 0 || (b[0] == 0xfe && b[1] == 0xff));
    if (size >= 4 && ((b[2] == 0 && b[3] == 0 && b[0] != 0) || (b[0] == 0 && b[1] == 0 && b[3] != 0)))
        return 4;
    return size >= 2 && (*big_endian || b[1] == 0 || (b[0] == 0xff && b[1] == 0xfe)) ? 2 : 1;
}

static uint32_t next_character(const unsigned char *b, int64_t *at, int64_t size, int width, bool big_endian)
{
    uint32_t code = 0;
    for (int k = 0; k < width; k++)
        code |= (uint32_t)b[*at + k] << (8 * (big_endian ? width - 1 - k : k));
    const unsigned char *utf8 = b + *at;
    *at += width;
    if (width == 1 && (code & 0xf0) == 0xe0 && *at + 2 <= size && (utf8[1] & 0xc0) == 0x80 &&
        (utf8[2] & 0xc0) == 0x80) {
        *at += 2;
        return (code & 0x0f) << 12 | (utf8[1] & 0x3fU) << 6 | (utf8[2] & 0x3fU);
    }
    return code;
}

static inline unsigned char is_unusual(char byte)
{
    const unsigned char c = (unsigned char)byte;
    return (unsigned char)(((unsigned char)(c - ' ') > '~' - ' ') & (c != '\n') & (c != '\t'));
}

/* In stretches of a fixed length, which compilers vectorise. */
static bool is_plain(const input *in)
{
    enum { STRETCH = 256 };
    unsigned char unusual = 0;
    int64_t i = 0;
    for (; i + STRETCH <= in->size && !unusual; i += STRETCH)
        for (int k = 0; k < STRETCH; k++)
            unusual |= is_unusual(in->bytes[i + k]);
    for (; i < in->size && !unusual; i++)
        unusual = is_unusual(in->bytes[i]);
    return !unusual;
}

/* Names keep their letters, as UTF-8 where that fits in the bytes already read. Returns the bytes written. */
static int put_character(uint32_t code, bool is_byte, int64_t room, char *to)
{
    enum { MINUS_SIGN = 0x2212 };
    const int length = is_byte || code < 0x80 || code == MINUS_SIGN ? 1 : code < 0x800 ? 2 : 3;
    if (length == 1 || length > room || code > 0xffff || (code & 0xf800) == 0xd800) {
        *to = (char)(code == '\r'         ? '\n'
                     : code == MINUS_SIGN ? '-'
                     : code == '\f'       ? ' '
                     : length > 1         ? '?'
                                          : code);
        return 1;
    }
    for (int k = length - 1; k > 0; k--, code >>= 6)
        to[k] = (char)(0x80 | (code & 0x3f));
    *to = (char)((length == 2 ? 0xc0 : 0xe0) | code);
    return length;
}

int input_decode(input *in)
{
    enum { BYTE_ORDER_MARK = 0xfeff, DOS_END = 0x1a };
    if (is_plain(in))
        return KRYLSQ_OK;
    const unsigned char *b = (const unsigned char *)in->bytes;
    bool big_endian = false, after_return = false;
    const int width = detect_width(b, in->size, &big_endian);
    int64_t length = 0;
    for (int64_t at = 0; at + width <= in->size;) {
        const uint32_t code = next_character(b, &at, in->size, width, big_endian);
        if (code == 0 || in->size % width != 0)
            return FAIL(KRYLSQ_ERROR_FORMAT,
                        "%.280s is neither text nor .npy; save it as Matrix Market, .npy or CSV", in->path);
        if (code != BYTE_ORDER_MARK && !(code == DOS_END && at == in->size) &&
            !(code == '\n' && after_return))
            length += put_character(code, width == 1 && code < 0x100, at - length, in->bytes + length);
        after_return = code == '\r';
    }
    in->bytes[in->size = length] = '\0';
    return KRYLSQ_OK;
}
