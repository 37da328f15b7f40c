#include "io/input.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <zlib.h>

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
    set_message("%.280s, line %" PRId64 ": %s", c->in->path, c->line, text);
}

static int read_all(gzFile file, int64_t capacity, input *in)
{
    for (;; capacity *= 2) {
        if ((double)capacity > default_memory_limit())
            return FAIL(KRYLSQ_ERROR_FILE, "%.280s is larger than the memory that a file may take", in->path);
        char *grown = realloc(in->bytes, (size_t)capacity + 1);
        if (!grown)
            return OUT_OF_MEMORY();
        in->bytes = grown;
        prefer_huge_pages(grown, (size_t)capacity);
        int got = 1, code = Z_OK;
        while (in->size < capacity &&
               (got = gzread(file, in->bytes + in->size, (unsigned)min64(capacity - in->size, 1 << 30))) > 0)
            in->size += got;
        in->bytes[in->size] = '\0';
        gzerror(file, &code);
        if (code == Z_MEM_ERROR)
            return OUT_OF_MEMORY();
        if (code != Z_OK)
            return FAIL(KRYLSQ_ERROR_FILE, "cannot read %.280s: %s", in->path,
                        code == Z_ERRNO ? strerror(errno) : "its gzip data is damaged or cut short");
        if (got <= 0)
            return KRYLSQ_OK;
    }
}

int input_load(const char *path, input *in)
{
    struct stat about;
    *in = (input){.path = path};
    REQUIRE(path);
    const bool exists = stat(path, &about) == 0;
    if (exists && (S_ISCHR(about.st_mode) || S_ISBLK(about.st_mode)))
        return FAIL(KRYLSQ_ERROR_FILE, "%.280s is a device, not a file", path);
    gzFile file = gzopen(path, "rbe"); /* zlib passes other files through */
    if (!file)
        return FAIL(KRYLSQ_ERROR_FILE, "cannot open %.280s: %s", path, strerror(errno));
    const int status = read_all(file, (exists ? about.st_size : 0) + 4096, in);
    gzclose(file);
    return status;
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

int input_decode(input *in)
{
    enum { BYTE_ORDER_MARK = 0xfeff, MINUS_SIGN = 0x2212, DOS_END = 0x1a };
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
            in->bytes[length++] = (char)(code == '\r'         ? '\n'
                                         : code == MINUS_SIGN ? '-'
                                         : code == '\f'       ? ' '
                                         : code > '~'         ? '?'
                                                              : code);
        after_return = code == '\r';
    }
    in->bytes[in->size = length] = '\0';
    return KRYLSQ_OK;
}
