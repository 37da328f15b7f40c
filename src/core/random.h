/* Seeded random numbers (SplitMix64). The stream can start anywhere, so slices of one vector agree however
 * it is split. */
#ifndef KRYLSQ_CORE_RANDOM_H
#define KRYLSQ_CORE_RANDOM_H

#include "core/base.h"

typedef struct random_stream {
    uint64_t state;
} random_stream;

static const uint64_t RANDOM_INCREMENT = 0x9e3779b97f4a7c15U;

static inline uint64_t random_bits(random_stream *stream)
{
    uint64_t z = stream->state += RANDOM_INCREMENT;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9U;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebU;
    return z ^ (z >> 31);
}

/* The stream of `seed`, after `skipped` draws. */
static inline random_stream random_start(uint64_t seed, int64_t skipped)
{
    random_stream scrambler = {seed};
    return (random_stream){random_bits(&scrambler) + (uint64_t)skipped * RANDOM_INCREMENT};
}

/* In (0, 1). */
static inline double random_uniform(random_stream *stream)
{
    return ((double)(int64_t)(random_bits(stream) >> 12) + 0.5) * 0x1p-52;
}

/* In [0, n). */
static inline int64_t random_below(random_stream *stream, int64_t n)
{
    return min64(n - 1, (int64_t)(random_uniform(stream) * (double)n));
}

/* Uniform with mean 0 and variance 1: enough for probes and sketches, and far cheaper than a normal. */
static inline double random_centred(random_stream *stream)
{
    return (random_uniform(stream) - 0.5) * 3.4641016151377544;
}

static inline double random_normal(random_stream *stream)
{
    const double radius = sqrt(-2 * log(random_uniform(stream)));
    return radius * cos(2 * PI * random_uniform(stream));
}

#endif
