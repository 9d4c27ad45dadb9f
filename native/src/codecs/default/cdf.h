/* The cumulative distributions of a residual (default.md, "Distributions"). */
#ifndef ECGZ_DEFAULT_CDF_H
#define ECGZ_DEFAULT_CDF_H

#include "codecs/default/lanes.h"
#include "codecs/default/rans.h"

enum {
    SHAPES = 4,
    KNOTS = 8194,       /* One every 256th of a scale from -16 to 16, and the last again. */
    QUANTILE_BITS = 13, /* There is a quantile for each 2^13 cumulative frequencies. */
    QUANTILES = TOTAL_FREQUENCY >> QUANTILE_BITS,
    WIDE_SCALE = 4096, /* From here on, bins are narrow enough to need what lies between knots. */
    LAST_POSITION = 131072
};

/* Each table has room for a vector past its end. */
typedef struct {
    int32_t cdf[KNOTS + 14], moment[KNOTS + 14];
    int16_t quantile[QUANTILES + 16]; /* In 1024ths of a scale. Only a search starts from it. */
} distribution;

#define fill_distribution ECGZ_ON_PATH(ecgz_default_fill_distribution)

/* This takes a few microseconds, so the library holds no tables. */
ECGZ_API void fill_distribution(distribution *tables, int shape);

INLINE int32_t quantile_of(const distribution *tables, int32_t cumulative) {
    return tables->quantile[(uint32_t)cumulative >> QUANTILE_BITS];
}

INLINE int32_t reciprocal(int32_t scale) {
    return (int32_t)((uint32_t)INT32_MAX / (uint32_t)scale);
}

/* The position, in sixteenths of a knot, of a distance in 64ths of a count. */
INLINE int32_t standardise(int32_t distance, int32_t inverse_scale) {
    return (int32_t)clamp(((int64_t)distance * inverse_scale >> 17) + 65536, 0, LAST_POSITION);
}

INLINE int32_t interpolate(const int32_t *table, int32_t position) {
    const int32_t *knot = table + (position >> 4);
    return knot[0] + ((knot[1] - knot[0]) * (position & 15) >> 4);
}

/* The position at which `lookup` interpolates: on a knot, unless the scale is wide. */
INLINE int32_t lookup_position(int32_t distance, int32_t scale, int32_t inverse_scale) {
    return standardise(distance, inverse_scale) & (scale < WIDE_SCALE ? -16 : -1);
}

#endif
