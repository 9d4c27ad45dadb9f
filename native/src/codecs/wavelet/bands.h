/* Where a plane's values lie: its bands and its zones (spec/codecs/wavelet.md, "Plane"). */
#ifndef ECGZ_WAVELET_BANDS_H
#define ECGZ_WAVELET_BANDS_H

#include <stddef.h>
#include <stdint.h>

enum { MAX_LEVELS = 12, MAX_BANDS = MAX_LEVELS + 1, ZONE_KINDS = 3 };

/* The positions from the end of the zone before, up to `end`. The last zone's is INT32_MAX. */
typedef struct {
    int32_t anchor, end, kind;
} zone;

typedef struct {
    const zone *items;
    size_t count;
} zone_list;

/* A row holds its approximation first, then its details from coarse to fine. Value i of a band is
 * at `start` + i in the row, and stands for position `first` + (i << `level`). */
typedef struct {
    size_t start, count;
    int level;
    int64_t first, gain;
} band;

static inline size_t halved(size_t length, int times) { return ((length - 1) >> times) + 1; }

static inline band band_of(size_t length, int levels, int number) {
    static const int16_t approximation_gains[MAX_BANDS] = {4096, 3593, 3052, 2627, 2278, 1979, 1721,
                                                           1497, 1301, 1132, 984,  856,  744};
    static const int16_t detail_gains[MAX_LEVELS] = {4617, 4165, 3494, 2988, 2586, 2246,
                                                     1952, 1698, 1476, 1284, 1117, 971};
    if (number == 0) {
        return (band){0, halved(length, levels), levels, 0, approximation_gains[levels]};
    }
    int level = levels + 1 - number;
    size_t start = halved(length, level), stop = halved(length, level - 1);
    return (band){start, stop - start, level, 1 << (level - 1), detail_gains[level - 1]};
}

#endif
