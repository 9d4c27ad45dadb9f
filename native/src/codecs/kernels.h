/* What the reader takes from one vector path. */
#ifndef ECGZ_KERNELS_H
#define ECGZ_KERNELS_H

#include "codecs/block.h"

enum { LAST_NATIVE_CODEC = 12 };

/* out[t * stride] = (weights[0] * rows[0][t] + weights[1] * rows[1][t] - baseline) / gain * factor,
 * or NaN where either sample is its row's `invalid`, which is beyond 32 bits if there is none. */
typedef struct {
    const int32_t *rows[2];
    int64_t invalid[2];
    double weights[2], baseline, gain, factor;
} calibration;

typedef struct {
    ecgz_decoder *decoders[LAST_NATIVE_CODEC + 1]; /* By id, or NULL. */
    uint32_t (*crc32)(uint32_t seed, const uint8_t *data, size_t size);
    uint32_t (*sample_check)(const int32_t *samples, size_t count);
    void (*calibrate)(const calibration *how, size_t frames, float *out, size_t stride);
} ecgz_kernels;

/* Of a path that the processor runs. */
const ecgz_kernels *ecgz_kernels_of(ecgz_path path);

#ifdef ECGZ_PATH
uint32_t ECGZ_ON_PATH(ecgz_crc32)(uint32_t seed, const uint8_t *data, size_t size);
uint32_t ECGZ_ON_PATH(ecgz_sample_check)(const int32_t *samples, size_t count);
#endif

#endif
