/* The averages over beats and over periods of the mains (default.md, "Series"), for one lead in one
 * strip. They move by LANES frames at a time: `recall` comes before those are coded, at most 24
 * frames ahead of the first that has not been absorbed, and `absorb` after. */
#ifndef ECGZ_DEFAULT_AVERAGES_H
#define ECGZ_DEFAULT_AVERAGES_H

#include "codecs/default/lanes.h"
#include "codecs/default/parameters.h"

enum { DIFFERENCE_LIMIT = (1 << 20) - 1, RESIDUAL_LIMIT = (1 << 15) - 1, RING_TAIL = 16 };
enum { PREFETCHED = 24 }; /* Frames ahead. */

/* Each ring is followed by a copy of its start, so that a vector can be read from any position. */
typedef struct {
    int32_t *differences, *magnitudes, *mains; /* A, M and S. */
    const beat_chunk *beats;                   /* From the strip's first frame. */
    uint32_t beat_mask, mains_mask;
    int32_t mains_period, mains_limit, mains_gain_bits;
} lead_averages;

/* T, the previous beats' residual magnitude, and H. */
typedef struct {
    vector template, beat_magnitude, mains;
} recalled;

static inline int32_t ring_mask(int32_t longest_lag) {
    int32_t size = 64;
    while (size < longest_lag + 32) {
        size *= 2;
    }
    return size - 1;
}

/* Averages without their rings, for `frames` frames from `origin`. */
static inline lead_averages measure_averages(const predicted_leads *predicted, int32_t origin,
                                             int32_t frames) {
    lead_averages averages = {.beats = predicted->beats + origin / 8};
    int32_t longest = 0, period = predicted->design->mains_period;
    for (int32_t chunk = 0; chunk < frames / 8 + SPARE_CHUNKS; chunk++) {
        int32_t lag = averages.beats[chunk].lag / 4;
        longest = lag > longest && lag < 8 * chunk + 32 ? lag : longest;
    }
    averages.beat_mask = ring_mask(longest);
    averages.mains_mask = ring_mask(period < frames ? period : frames + 32);
    averages.mains_period = period;
    averages.mains_gain_bits = 6 - predicted->design->mains_shift;
    return averages;
}

/* The integers that `start_averages` needs. */
static inline size_t averages_room(const lead_averages *averages) {
    return 2 * (size_t)averages->beat_mask + (size_t)averages->mains_mask +
           (size_t)3 * (1 + RING_TAIL);
}

/* Clear the frames around frame 0, and return the end of the ring. */
static inline int32_t *clear_ring(int32_t *ring, uint32_t mask) {
    memset(ring, 0, RING_TAIL * sizeof *ring);
    memset(ring + mask + 1 - RING_TAIL, 0, RING_TAIL * sizeof *ring * 2);
    return ring + mask + 1 + RING_TAIL;
}

/* The first RING_TAIL frames are all zeros, and count as recalled. */
static inline void start_averages(lead_averages *averages, const predictor *lead, int32_t *room) {
    averages->differences = room;
    averages->magnitudes = clear_ring(averages->differences, averages->beat_mask);
    averages->mains = clear_ring(averages->magnitudes, averages->beat_mask);
    clear_ring(averages->mains, averages->mains_mask);
    averages->mains_limit = 1 << lead->mains_bits;
}

INLINE const int32_t *ring_from(const int32_t *ring, uint32_t mask, int32_t frame) {
    static const int32_t zeros[RING_TAIL];
    return frame < -RING_TAIL ? zeros : ring + (frame & mask);
}

INLINE void store_in_ring(int32_t *ring, uint32_t mask, int32_t frame, vector values) {
    store(ring + (frame & mask), values);
    if (UNLIKELY((frame & mask) < RING_TAIL)) {
        store(ring + (frame & mask) + mask + 1, values);
    }
}

/* What the averages were a beat or a period earlier also stays in their place, for `absorb`. */
INLINE recalled recall(const lead_averages *shared, int32_t frame) {
    static const int32_t cubic[4][4] = {
        {0, 128, 0, 0}, {-9, 109, 34, -6}, {-10, 74, 74, -10}, {-6, 34, 109, -9}};
    const lead_averages own = *shared;
    int32_t back = 4 * frame - own.beats[frame >> 3].lag;
    const int32_t *taps = cubic[back & 3];
    const int32_t *differences = ring_from(own.differences, own.beat_mask, (back >> 2) - 1);
    const int32_t *magnitudes = ring_from(own.magnitudes, own.beat_mask, ((back + 2) >> 2) - 1);
    vector template = (load(differences) * taps[0] + load(differences + 1) * taps[1] +
                       load(differences + 2) * taps[2] + load(differences + 3) * taps[3] + 64) >>
                      7;
    vector earlier = load(magnitudes + 1), around = load(magnitudes) + load(magnitudes + 2);
    vector mains = load(ring_from(own.mains, own.mains_mask, frame - own.mains_period));
    /* A pass has too many rings for the processor to see where each is heading. */
    __builtin_prefetch(own.differences + (((back >> 2) + PREFETCHED) & own.beat_mask));
    __builtin_prefetch(own.magnitudes + (((back >> 2) + PREFETCHED) & own.beat_mask));
    __builtin_prefetch(own.differences + ((frame + PREFETCHED) & own.beat_mask));
    __builtin_prefetch(own.magnitudes + ((frame + PREFETCHED) & own.beat_mask));
    store(own.differences + (frame & own.beat_mask), template);
    store(own.magnitudes + (frame & own.beat_mask), earlier);
    store(own.mains + (frame & own.mains_mask), mains);
    return (recalled){template, (2 * earlier + around) >> 2, (mains + 32) >> 6};
}

INLINE void absorb(const lead_averages *shared, int32_t frame, vector differences,
                   vector residuals) {
    const lead_averages own = *shared;
    int32_t alpha = own.beats[frame >> 3].alpha;
    vector template = load(own.differences + (frame & own.beat_mask));
    vector earlier = load(own.magnitudes + (frame & own.beat_mask));
    vector mains = load(own.mains + (frame & own.mains_mask));
    vector average = template + (((differences - template) * alpha + 16) >> 5);
    store_in_ring(own.differences, own.beat_mask, frame,
                  clamp_lanes(average, -DIFFERENCE_LIMIT, DIFFERENCE_LIMIT));
    store_in_ring(own.magnitudes, own.beat_mask, frame,
                  earlier + (((magnitude(residuals) - earlier) * alpha + 16) >> 5));
    vector surprise = clamp_lanes(differences - template - ((mains + 32) >> 6), -own.mains_limit,
                                  own.mains_limit);
    int warmup_shift = (frame < 8 * own.mains_period) + (frame < 24 * own.mains_period);
    store_in_ring(own.mains, own.mains_mask, frame,
                  mains + shift_left(surprise, own.mains_gain_bits + warmup_shift));
}

#endif
