/* The SDPA sparse format. */
#ifndef KRYLSQ_IO_SDPA_H
#define KRYLSQ_IO_SDPA_H

#include "io/input.h"

int read_sdpa(input *in, krylsq_sdp **sdp) INTERNAL(read_sdpa);

#endif
