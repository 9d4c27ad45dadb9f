/* Estimate how wide each value's bin is. analysis/bins.py explains the steps. */
#include <math.h>

#include "codecs/default/lanes.h"
#include "codecs/default/parameters.h"

enum { REACH = 256, SMOOTHED = 7, MIN_COUNT = 5, BITS_PER_BIN = 2, MOST_ROOT_WIDTH = 31 };

typedef struct {
    double saved_bits;
    int32_t first, unit, count;
    uint8_t root_widths[2 * REACH];
} found_bins;

/* The counts in a lead's two halves, with zeros on both sides. */
typedef struct {
    int32_t *halves[2];
    int32_t frames, max_value;
} histogram;

typedef struct {
    double shared, smooth, squares, weight;
    int32_t first, end;
} unevenness;

static double smoothed(const int32_t *counts) {
    static const int32_t taps[SMOOTHED + 1] = {23, 22, 19, 15, 10, 6, 3, 1};
    int32_t total = taps[0] * counts[0];
    UNROLLED for (int i = 1; i <= SMOOTHED; i++) { total += taps[i] * (counts[i] + counts[-i]); }
    return total / 175.0;
}

static unevenness measure_unevenness(const histogram *seen) {
    const int32_t *first_half = seen->halves[0], *second_half = seen->halves[1];
    int32_t middle = 0;
    for (int32_t below = 0; 2 * below < seen->frames && middle < seen->max_value; middle++) {
        below += first_half[middle] + second_half[middle];
    }
    unevenness found = {0};
    double before = 0;
    int32_t end = (int32_t)clamp(middle + REACH, 0, seen->max_value);
    for (int32_t value = middle > REACH ? middle - REACH : 1; value < end; value++) {
        double early = smoothed(first_half + value), late = smoothed(second_half + value);
        double expected = early + late;
        if (expected > MIN_COUNT) {
            early = first_half[value] - early;
            late = second_half[value] - late;
            found.shared += 4 * early * late / (expected + 1);
            found.smooth += 4 * before * late / (expected + 1);
            found.squares += (early + late) * (early + late) / expected;
            found.weight += expected;
            found.first = found.first ? found.first : value;
            found.end = value + 1;
            before = early;
        }
    }
    return found;
}

static void estimate(const histogram *seen, found_bins *bins) {
    unevenness found = measure_unevenness(seen);
    int32_t count = found.end - found.first;
    double saved_bits =
        0.72 * (found.shared - 2 * fmax(found.smooth, 0)) - BITS_PER_BIN * count - 100;
    if (saved_bits < 0) {
        return;
    }
    double variance = found.shared / found.weight;
    double prior = 0.5 * fmax((found.squares - found.shared) / count, 0.5) / variance;
    int32_t unit = variance > 0.1 && seen->frames < 30000 ? 2 : 1;
    *bins = (found_bins){saved_bits, found.first, unit, count, {0}};
    for (int32_t i = 0; i < count; i++) {
        const int32_t *early = seen->halves[0] + found.first + i,
                      *late = seen->halves[1] + found.first + i;
        double width = (*early + *late + prior) / (smoothed(early) + smoothed(late) + prior);
        bins->root_widths[i] =
            (uint8_t)clamp((int64_t)(sqrt(width) * 8 / unit + 0.5), 1, MOST_ROOT_WIDTH / unit);
    }
}

/* Leave `bins` as it is where none pay. Return 0 if memory ran out. */
ECGZ_API int ECGZ_ON_PATH(ecgz_find_bins)(const int32_t *values, int32_t frames, int32_t max_value,
                                          found_bins *bins) {
    size_t pitch = (size_t)max_value + 1 + 2 * SMOOTHED;
    int32_t *counts = calloc(2 * pitch, sizeof *counts), half = (frames + 1) / 2;
    if (!counts) {
        return 0;
    }
    const histogram seen = {{counts + SMOOTHED, counts + pitch + SMOOTHED}, frames, max_value};
    /* Both halves at once, since neighbours often raise the same count. */
    for (int32_t t = 0; t < frames / 2; t++) {
        seen.halves[0][values[t]]++;
        seen.halves[1][values[half + t]]++;
    }
    seen.halves[0][values[half - 1]] += frames % 2;
    estimate(&seen, bins);
    free(counts);
    return 1;
}
