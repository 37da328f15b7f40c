/* Blurs an image, adds noise, and restores it with no parameter given.
 *
 *   deblur [IMAGE.pgm | -] [FOLDER]
 *
 * Without an image it draws its own, 512 x 512. FOLDER gets blurred.pgm and restored.pgm. */
#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <krylsq.h>

enum { RADIUS = 8, OWN_SIZE = 512, LARGEST_SIDE = 8192, IMAGES_FOR_BASIS = 100 };
static const double SPREAD = 2.5, NOISE = 0.005, PI = 3.14159265358979323846;

typedef struct image {
    long width, height;
    double *pixels; /* from 0 to 1 */
} image;

static image new_image(long width, long height)
{
    const image made = {width, height, calloc((size_t)(width * height), sizeof(double))};
    if (!made.pixels) {
        perror("deblur");
        exit(2);
    }
    return made;
}

static long mirrored(long i, long length)
{
    i = (i % (2 * length) + 2 * length) % (2 * length);
    return i < length ? i : 2 * length - 1 - i;
}

/* A Gaussian blur, down and then across. With mirrored edges it is its own adjoint. */
static int blur(void *context, const double *in, double *out)
{
    const image *scratch = context;
    const long width = scratch->width, height = scratch->height;
    double weight[2 * RADIUS + 1], total = 0, *line = scratch->pixels + RADIUS;
    for (int k = -RADIUS; k <= RADIUS; k++)
        total += weight[k + RADIUS] = exp(-k * k / (2 * SPREAD * SPREAD));
    for (long y = 0; y < height; y++, out += width) {
        memset(line, 0, (size_t)width * sizeof *line);
        memset(out, 0, (size_t)width * sizeof *out);
        for (long k = -RADIUS; k <= RADIUS; k++) {
            const double *row = in + mirrored(y + k, height) * width, share = weight[k + RADIUS] / total;
            for (long x = 0; x < width; x++)
                line[x] += share * row[x];
        }
        for (long k = 1; k <= RADIUS; k++) {
            line[-k] = line[mirrored(-k, width)];
            line[width - 1 + k] = line[mirrored(width - 1 + k, width)];
        }
        for (long k = -RADIUS; k <= RADIUS; k++)
            for (long x = 0; x < width; x++)
                out[x] += weight[k + RADIUS] / total * line[x + k];
    }
    return 0;
}

/* Spokes, rings, a chessboard and bars that narrow. */
static image draw(void)
{
    const image picture = new_image(OWN_SIZE, OWN_SIZE);
    for (int y = 0; y < OWN_SIZE; y++)
        for (int x = 0; x < OWN_SIZE; x++) {
            const int u = x % 256 - 128, v = y % 256 - 128;
            const double r = hypot(u, v), waves[] = {sin(16 * atan2(v, u)), cos(r * r / 330),
                                                     sin(u * PI / 14 + 0.1) * sin(v * PI / 14 + 0.1),
                                                     sin((u + 170.0) * (u + 170) / 900)};
            picture.pixels[y * OWN_SIZE + x] = r > 118                            ? 0.3 + 0.4 * x / OWN_SIZE
                                               : waves[x / 256 + y / 256 * 2] > 0 ? 0.85
                                                                                  : 0.15;
        }
    return picture;
}

/* -1 if there is none. */
static long next_number(FILE *file)
{
    int c = fgetc(file);
    for (int in_comment = 0; c != EOF && (in_comment || c == '#' || isspace(c)); c = fgetc(file))
        in_comment = c == '#' || (in_comment && c != '\n' && c != '\r');
    long number = isdigit(c) ? 0 : -1;
    for (; isdigit(c) && number < 1000000; c = fgetc(file))
        number = 10 * number + c - '0';
    return number;
}

static image read_pgm(const char *path)
{
    FILE *file = fopen(path, "rb");
    const int kind = file && fgetc(file) == 'P' ? fgetc(file) : 0;
    const long width = kind == '2' || kind == '5' ? next_number(file) : 0,
               height = width > 0 ? next_number(file) : 0, white = height > 0 ? next_number(file) : 0;
    if (white < 1 || white > 65535 || width > LARGEST_SIDE || height > LARGEST_SIDE) {
        fprintf(stderr, "deblur: %s is not a readable PGM image with sides up to %d\n", path, LARGEST_SIDE);
        exit(2);
    }
    const image picture = new_image(width, height);
    for (long i = 0; i < width * height; i++) {
        const long high = kind == '5' && white > 255 ? fgetc(file) : 0,
                   low = kind == '5' ? fgetc(file) : next_number(file);
        if (low < 0) {
            fprintf(stderr, "deblur: %s ends after %ld of its pixels\n", path, i);
            exit(2);
        }
        picture.pixels[i] = (double)(256 * high + low) / (double)white;
    }
    fclose(file);
    return picture;
}

static int write_pgm(const char *folder, const char *name, image picture)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "wb");
    if (file)
        fprintf(file, "P5\n%ld %ld\n255\n", picture.width, picture.height);
    for (long i = 0; file && i < picture.width * picture.height; i++)
        fputc((int)lround(255 * fmin(1, fmax(0, picture.pixels[i]))), file);
    if (file && (ferror(file) | fclose(file)) == 0)
        return 0;
    perror(path);
    remove(path);
    return 2;
}

static void add_noise(image picture)
{
    uint64_t state = 1;
    for (long i = 0; i < picture.width * picture.height; i++)
        for (int k = 0; k < 12; k++) { /* twelve uniform numbers make a nearly normal one */
            state = state * 6364136223846793005U + 1442695040888963407U;
            picture.pixels[i] += NOISE * ((double)(state >> 11) / 9007199254740992.0 - 0.5);
        }
}

/* Peak signal to noise ratio. */
static double decibels(image picture, image truth)
{
    double error = 0;
    for (long i = 0; i < truth.width * truth.height; i++)
        error += pow(picture.pixels[i] - truth.pixels[i], 2);
    return 10 * log10((double)(truth.width * truth.height) / error);
}

static int restore(image blurred, image *scratch, image restored)
{
    const long n = blurred.width * blurred.height;
    krylsq_matrix *A = NULL;
    krylsq_solver *solver = NULL;
    krylsq_matrix_callback(&A, n, n, blur, blur, scratch);
    krylsq_solver_new(&solver, A);
    krylsq_set_string(solver, "rule", "auto");
    krylsq_set_real(solver, "memory-limit", IMAGES_FOR_BASIS * 8.0 * (double)n);
    const int status = krylsq_solve(solver, blurred.pixels, restored.pixels);
    const krylsq_report *report = krylsq_solver_report(solver);
    if (status == KRYLSQ_OK)
        printf("%s chose lambda %.3g in %lld steps, and puts the noise at %.4f (it is %.4f)\n",
               report->method, report->parameter, (long long)report->iterations,
               report->noise / sqrt((double)n), NOISE);
    else
        fprintf(stderr, "deblur: %s\n", krylsq_last_error());
    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    return status != KRYLSQ_OK;
}

int main(int argc, char **argv)
{
    const int is_own = argc < 2 || strcmp(argv[1], "-") == 0;
    const image sharp = is_own ? draw() : read_pgm(argv[1]);
    const image blurred = new_image(sharp.width, sharp.height),
                restored = new_image(sharp.width, sharp.height);
    image scratch = {sharp.width, sharp.height, new_image(sharp.width + 2L * RADIUS, 1).pixels};
    blur(&scratch, sharp.pixels, blurred.pixels);
    add_noise(blurred);
    int status = restore(blurred, &scratch, restored);
    const double before = decibels(blurred, sharp), after = decibels(restored, sharp);
    if (status == 0)
        printf("blurred %.1f dB, restored %.1f dB: a gain of %.1f dB\n", before, after, after - before);
    if (status == 0 && argc > 2)
        status = write_pgm(argv[2], "blurred.pgm", blurred) | write_pgm(argv[2], "restored.pgm", restored);
    free(sharp.pixels), free(blurred.pixels), free(restored.pixels), free(scratch.pixels);
    return status == 0 && is_own && after - before < 3 ? 1 : status;
}
