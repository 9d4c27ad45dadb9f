/* The constants of the scale's model (default.md, "Samples", steps 1, 3 and 5). */
#ifndef ECGZ_DEFAULT_SCALE_H
#define ECGZ_DEFAULT_SCALE_H

#include "codecs/default/lanes.h"

enum { REGIMES = 4, FLAT = 3, FLAT_RUN = 24, FEATURES = 8, LEAST_SCALE = 8, MOST_SCALE = 1 << 20 };
enum { MOST_SCALE_WEIGHT = (1 << 21) - 1 };

static const int32_t DECAY_SHIFTS[FEATURES] = {0, 1, 3, 6, 0, 0, 1, 1};
static const int32_t LEAST_SCALE_WEIGHTS[FEATURES] = {-(1 << 20)};

INLINE int32_t first_scale_weight(int rank, int regime, int feature) {
    static const int16_t weights[2][REGIMES][FEATURES] = {{{400, 260, 110, 170, 180, 0, 60, 60},
                                                           {50, 330, 150, 200, 190, 0, 50, 60},
                                                           {0, 300, 170, 200, 190, 0, 40, 50},
                                                           {-80, 100, 250, 200, 50, 0, 30, 0}},
                                                          {{450, 130, 70, 110, 90, 210, 40, 40},
                                                           {80, 280, 70, 120, 90, 240, 40, 40},
                                                           {0, 250, 80, 130, 120, 240, 30, 40},
                                                           {-80, 100, 250, 200, 50, 50, 30, 0}}};
    return 1024 * weights[rank > 0][regime][feature];
}

INLINE int32_t first_feature(int mains_bits, int feature) {
    return feature >= 1 && feature <= 3 ? 64 << (mains_bits < 16 ? mains_bits : 16) : 0;
}

/* A frame takes a gradient step if it has none of these bits. */
INLINE int32_t gradient_mask(int32_t frame) { return frame < 256 ? 0 : frame < 8192 ? 3 : 15; }

#endif
