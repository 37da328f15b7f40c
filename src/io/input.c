#include "io/input.h"

#include <stdarg.h>

#include "io/bytes.h"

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
        *at = (char)(shown_mark(*at) < ' ' || *at > '~' ? '?' : shown_mark(*at));
    set_message("%.280s, line %" PRId64 ": %s", c->in->path, line_in_file(c), text);
}

int input_load(const char *path, input *in)
{
    byte_window w;
    *in = (input){.path = path};
    REQUIRE(path);
    int status = window_open(path, &w);
    if (status == KRYLSQ_OK)
        status = window_take_all(&w, &in->bytes, &in->size);
    window_close(&w);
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
