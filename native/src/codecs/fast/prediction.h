/* From residuals to the samples of one lead (spec/codecs/fast.md). */
#ifndef ECGZ_FAST_PREDICTION_H
#define ECGZ_FAST_PREDICTION_H

#include "codecs/fast/piece.h"

/* Four taps, on every path. */
typedef uint32_t four_taps __attribute__((vector_size(16)));

/* What stays the same through a tile. */
typedef struct {
    const int32_t *weights[REGIMES];
    int64_t low_threshold, high_threshold;
    int32_t shift;
    int32_t references[2][TILE + REFERENCE_TAPS];
} serial_tile;

/* What changes with each sample. The two newest differences are scalars, since a sum across lanes
 * would keep the next sample waiting. */
typedef struct {
    four_taps older, newer;    /* Differences t - 10 to t - 7, and t - 6 to t - 3. */
    int32_t before_last, last; /* Differences t - 2 and t - 1. */
    int64_t activity;
    uint32_t sample;
} serial_state;

static inline four_taps load_four(const int32_t *values) {
    four_taps taps;
    memcpy(&taps, values, sizeof taps);
    return taps;
}

static inline serial_state start_serial(serial_tile *fixed, const lead_tile *tile) {
    const fast_lead *lead = lead_of(tile);
    int32_t past[ORDER];
    for (int regime = 0; regime < REGIMES; regime++) {
        fixed->weights[regime] = lead->weights[regime];
    }
    fixed->low_threshold = threshold(lead, 1);
    fixed->high_threshold = threshold(lead, 2);
    fixed->shift = lead->shift;
    copy_reference(tile, 0, fixed->references[0]);
    copy_reference(tile, 1, fixed->references[1]);
    copy_own_past(tile, past);
    return (serial_state){load_four(past), load_four(past + 4), past[8],
                          past[9],         lead->activity,      sample_before(tile)};
}

/* "A difference lead" at frame `t` of the tile, for a lead with at most so many references. */
SPECIALISED int32_t next_sample(serial_state *state, const serial_tile *fixed, ptrdiff_t t,
                                uint32_t residual, int references) {
    const int32_t *weights = fixed->weights[(state->activity > fixed->low_threshold) +
                                            (state->activity > fixed->high_threshold)];
    four_taps sums = state->older * load_four(weights);
    UNROLLED for (int which = 0; which < references; which++) {
        sums += load_four(fixed->references[which] + t) *
                load_four(weights + ORDER + which * REFERENCE_TAPS);
    }
    sums += state->newer * load_four(weights + 4);
    sums += SHUFFLE(sums, sums, 2, 3, 0, 1);
    sums += SHUFFLE(sums, sums, 1, 0, 3, 2);
    uint32_t prediction =
        sums[0] + (uint32_t)weights[8] * state->before_last + (uint32_t)weights[9] * state->last;
    four_taps entering = {state->before_last};
    state->activity = next_activity(state->activity, state->before_last);
    state->older = SHUFFLE(state->older, state->newer, 1, 2, 3, 4);
    state->newer = SHUFFLE(state->newer, entering, 1, 2, 3, 4);
    state->before_last = state->last;
    state->last = add_residual(residual, (int32_t)prediction >> fixed->shift);
    return (int32_t)(state->sample += state->last);
}

/* `add_residual` in every lane, by a way that is short from the prediction on. */
static inline vector add_residuals(vector residuals, vector prediction, vector shift) {
    vector distances = residuals >> 1 ^ -(residuals & 1);
    vector offsets = choose(prediction << (31 - shift), distances + 1, -distances);
    return SHIFT_DOWN(prediction, (signed_vector)shift + 1) + offsets;
}

/* "A derived lead", in place, for a tile of any length. */
static inline void restore_derived(const lead_tile *tile) {
    const fast_lead *lead = lead_of(tile);
    int32_t *samples = start_of(tile);
    const int32_t *y = samples - lead->references[0] * tile->piece->stride;
    const int32_t *z = samples - lead->references[1] * tile->piece->stride;
    uint32_t n0 = lead->numbers[0], n1 = lead->numbers[1], n2 = lead->numbers[2];
    int t = 0, count = tile->count, shift = lead->shift;
    for (; t + LANES <= count; t += LANES) {
        vector prediction = n0 * load(y + t) + n1 * load(z + t) + n2;
        store(samples + t, add_residuals(load(samples + t), prediction, broadcast(shift)));
    }
    for (; t < count; t++) {
        samples[t] = add_residual(samples[t], (int32_t)(n0 * y[t] + n1 * z[t] + n2) >> shift);
    }
}

#endif
