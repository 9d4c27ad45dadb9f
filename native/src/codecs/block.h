/* What every codec's decoder takes.
 *
 * Each .c file in this folder is compiled once for each vector path, with ECGZ_PATH set to
 * portable, avx2 or avx512. So a function that is not static takes its name from ECGZ_ON_PATH. */
#ifndef ECGZ_BLOCK_H
#define ECGZ_BLOCK_H

#include <stddef.h>
#include <stdint.h>

#include "ecgz.h"

#define ECGZ_JOIN(name, path) name##_##path
#define ECGZ_EXPAND(name, path) ECGZ_JOIN(name, path)
#define ECGZ_ON_PATH(name) ECGZ_EXPAND(name, ECGZ_PATH)

/* Section ids (spec/format.md, "Blocks"). */
enum {
    SECTION_WEIGHTS = 2,
    SECTION_HIDDEN_VALUES = 3,
    SECTION_BEAT_POSITIONS = 4,
    SECTION_RESIDUALS = 5,
    SECTION_ABERRANT_BEATS = 6,
    SECTION_PARAMETERS = 7,
    SECTION_POINTS = 8,
    SECTION_COEFFICIENTS = 9,
    SECTION_FIRST_SAMPLES = 10,
    SECTION_PIECES = 11,
    CODEC_SECTIONS = 12
};

typedef struct {
    ecgz_bytes sections[CODEC_SECTIONS]; /* By id. */
    int32_t *samples;                    /* Room for exactly leads * frames, lead after lead. */
    uint32_t leads;                      /* 1 to 256. */
    uint32_t frames;                     /* At least 1, and leads * frames is at most 2^23. */
    ecgz_status status;                  /* ECGZ_OK on entry. */
    const char *reason;                  /* A string literal, where the status is not ECGZ_OK. */
    ecgz_unpacker *unpack;               /* Without one, a packed lead is ECGZ_UNSUPPORTED. */
} ecgz_block;

/* A decoder fills in the samples of each block, or else its status and reason. It gets several
 * blocks, of any shapes, so that it can decode them side by side where one leaves lanes idle. */
typedef void ecgz_decoder(ecgz_block *blocks, size_t count);

#endif
