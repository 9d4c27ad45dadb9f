/* The table of one vector path, and the calibration of a batch's samples. */
#include "codecs/kernels.h"

#include <math.h>

ecgz_decoder ECGZ_ON_PATH(ecgz_decode_fast), ECGZ_ON_PATH(ecgz_decode_default),
    ECGZ_ON_PATH(ecgz_decode_max), ECGZ_ON_PATH(ecgz_decode_live), ECGZ_ON_PATH(ecgz_decode_beats),
    ECGZ_ON_PATH(ecgz_decode_wavelet), ECGZ_ON_PATH(ecgz_decode_near_lossless);

enum { LANES = 4 };
typedef int32_t integers __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef float floats __attribute__((vector_size(4 * LANES)));
typedef double doubles __attribute__((vector_size(8 * LANES)));

static void calibrate(const calibration *given, size_t frames, float *out, size_t stride) {
    const calibration how = *given;
    const int32_t *first = how.rows[0], *second = how.rows[1];
    const int32_t marked[2] = {-(how.invalid[0] <= INT32_MAX), -(how.invalid[1] <= INT32_MAX)};
    const integers nan = (integers)((floats){0} + NAN);
    size_t t = 0;
    for (; t + LANES <= frames; t += LANES) {
        integers a = *(const integers *)(first + t), b = *(const integers *)(second + t);
        doubles sum = how.weights[0] * __builtin_convertvector(a, doubles) +
                      how.weights[1] * __builtin_convertvector(b, doubles);
        floats value =
            __builtin_convertvector((sum - how.baseline) / how.gain * how.factor, floats);
        integers missing = ((a == (int32_t)how.invalid[0]) & marked[0]) |
                           ((b == (int32_t)how.invalid[1]) & marked[1]);
        value = (floats)(((integers)value & ~missing) | (nan & missing));
        out[t * stride] = value[0], out[(t + 1) * stride] = value[1];
        out[(t + 2) * stride] = value[2], out[(t + 3) * stride] = value[3];
    }
    for (; t < frames; t++) {
        double sum = how.weights[0] * first[t] + how.weights[1] * second[t];
        int missing = first[t] == how.invalid[0] || second[t] == how.invalid[1];
        out[t * stride] = missing ? NAN : (float)((sum - how.baseline) / how.gain * how.factor);
    }
}

const ecgz_kernels ECGZ_ON_PATH(ecgz_kernels) = {
    .decoders = {[1] = ECGZ_ON_PATH(ecgz_decode_fast),
                 [2] = ECGZ_ON_PATH(ecgz_decode_default),
                 [3] = ECGZ_ON_PATH(ecgz_decode_max),
                 [4] = ECGZ_ON_PATH(ecgz_decode_live),
                 [10] = ECGZ_ON_PATH(ecgz_decode_beats),
                 [11] = ECGZ_ON_PATH(ecgz_decode_wavelet),
                 [12] = ECGZ_ON_PATH(ecgz_decode_near_lossless)},
    .crc32 = ECGZ_ON_PATH(ecgz_crc32),
    .sample_check = ECGZ_ON_PATH(ecgz_sample_check),
    .calibrate = calibrate,
};
