/* The steps of default.md, "Samples", that both directions share, for a group of lanes at once. */
#ifndef ECGZ_DEFAULT_INTERLEAVED_H
#define ECGZ_DEFAULT_INTERLEAVED_H

#include "codecs/default/groups.h"

/* A loop over the one or two groups that take a step together. Each stage of a step runs for both
 * before the next stage, so that one's work fills the other's waits. */
/* NOLINTNEXTLINE(bugprone-macro-parentheses): it declares `g`. */
#define EACH(g) UNROLLED for (int g = 0; g < count; g++)

/* What a step finds out about each lane's sample. */
typedef struct {
    vector idle;
    vector above[FITTED_REGIMES - 1], flat; /* Masks that give the regime. */
    vector prediction, scale, dropped_bits, inverse_scale;
    vector value, start, end; /* The value and its bin. */
    vector positions[2];      /* Of the bin's edges, on the CDF. */
} sample;

/* The first group's place in the rows around a step. The second group's is LANES further on. */
typedef struct {
    int32_t step, pair_shift;
    int32_t *now, *before, *next, *third_next, *residuals;
    const int32_t *earlier_now, *earlier_before, *earlier_residuals; /* Of the leads before. */
} step_rows;

INLINE step_rows rows_around(const pass *work, int32_t step, const lane_group *first) {
    int32_t column = first->column;
    return (step_rows){.step = step,
                       .pair_shift = work->pair_shift,
                       .now = row_at(work, 0, step) + column,
                       .before = row_at(work, 0, step - 1) + column,
                       .next = row_at(work, 0, step + 1) + column,
                       .third_next = row_at(work, 0, step + 3) + column,
                       .residuals = row_at(work, SERIES_E, step) + column,
                       .earlier_now = row_at(work, 0, step - STEPS) + column - 1,
                       .earlier_before = row_at(work, 0, step - STEPS - 1) + column - 1,
                       .earlier_residuals = row_at(work, SERIES_E, step - STEPS) + column - 1};
}

INLINE vector by_regime(const sample *now, const vector choices[FITTED_REGIMES]) {
    return choose(now->above[1], choices[2], choose(now->above[0], choices[1], choices[0]));
}

INLINE vector by_any_regime(const sample *now, const vector choices[REGIMES]) {
    return choose(now->flat, choices[FLAT], by_regime(now, choices));
}

/* Step 1, for group `g` of those that take the step. */
INLINE void find_regime(const step_rows *rows, int g, lane_group *group, sample *now) {
    vector frame = rows->step - group->delay;
    now->idle = (frame | (group->last_frame - frame)) >> 31;
    vector coming = magnitude(load(rows->third_next + SERIES_T + g * LANES) >> rows->pair_shift);
    group->activity += (magnitude(group->differences[0]) + (coming - group->activity)) >> 2;
    now->above[0] = group->activity > group->thresholds[0];
    now->above[1] = group->activity > group->thresholds[1];
    now->flat = group->run_length >= FLAT_RUN;
}

/* Step 2. */
INLINE void predict(const pass *work, int32_t step, const lane_group *groups, sample *now,
                    int count) {
    const tap_table *taps = &work->taps;
    const int32_t *window = work->window + groups->column;
    int32_t places[MOST_INPUTS],
        here = (int32_t)((uint32_t)step * work->width & work->residual_mask);
    for (int i = 0; i < taps->count; i += LANES) {
        store(places + i,
              load(taps->ring + i) + ((here - load(taps->behind + i)) & load(taps->mask + i)));
    }
    vector sums[2] = {splat(256), splat(256)};
    if (work->pair_shift) {
        _Pragma("GCC unroll 2") for (int i = 0; i < taps->count; i++) {
            EACH(g) {
                vector inputs = load(window + places[i] + g * LANES);
                sums[g] = wrapping_add(
                    sums[g],
                    multiply_pairs(by_regime(&now[g], groups[g].weights + i * FITTED_REGIMES),
                                   inputs));
            }
        }
    } else {
        for (int i = 0; i < taps->count; i++) {
            EACH(g) {
                vector inputs = load(window + places[i] + g * LANES);
                sums[g] = wrapping_add(
                    sums[g],
                    wrapping_multiply(by_regime(&now[g], groups[g].weights + i * FITTED_REGIMES),
                                      inputs));
            }
        }
    }
    EACH(g) { now[g].prediction = groups[g].previous + (sums[g] >> 9 & ~now[g].flat); }
}

/* The sum of step 3. Nearly always the features fit 16 bits, and go in pairs. */
INLINE vector weigh_features(const lane_group *group, const sample *now,
                             const vector features[FEATURES]) {
    vector total = {0}, all = {0};
    UNROLLED for (int i = 0; i < FEATURES; i++) { all |= features[i]; }
    if (UNLIKELY(any(all > INT16_MAX))) {
        for (int i = 0; i < FEATURES; i++) {
            total +=
                (group->features[i] >> 6) * (by_any_regime(now, group->scale_weights[i]) >> 10);
        }
        return total;
    }
    UNROLLED for (int i = 0; i < FEATURES; i += 2) {
        total += multiply_pairs(pair_up(features[i + 1], features[i]),
                                by_any_regime(now, group->scale_pairs[i / 2]));
    }
    return total;
}

/* Step 3. */
INLINE void find_scale(const step_rows *rows, int g, lane_group *group, sample *now) {
    const int32_t *here = rows->now + g * LANES;
    vector bend = magnitude(group->differences[0] - group->differences[1]);
    vector coming = (load(rows->next + SERIES_T + g * LANES) >> rows->pair_shift) -
                    (load(here + SERIES_T) >> rows->pair_shift);
    const vector observed[FEATURES] = {splat(8),
                                       group->magnitudes[0],
                                       group->magnitudes[0],
                                       group->magnitudes[0],
                                       load(here + BEAT_MAGNITUDE),
                                       load(rows->earlier_now + LEAD_MAGNITUDE + g * LANES) &
                                           group->has_earlier,
                                       minimum(bend, splat(RESIDUAL_LIMIT)),
                                       minimum(magnitude(coming), splat(RESIDUAL_LIMIT))};
    vector features[FEATURES];
    UNROLLED for (int i = 0; i < FEATURES; i++) {
        vector target = observed[i] << 8, change = (target - group->features[i]) >> DECAY_SHIFTS[i];
        group->features[i] = DECAY_SHIFTS[i] ? group->features[i] + change : target;
        features[i] = group->features[i] >> 6;
    }
    vector scale = clamp_lanes(weigh_features(group, now, features) >> 8, LEAST_SCALE, MOST_SCALE);
    now->dropped_bits = ((scale > WIDE_SCALE - 1) & 4) + ((scale > 16 * WIDE_SCALE - 1) & 4);
    now->scale = scale >> now->dropped_bits << now->dropped_bits;
    now->inverse_scale = divide(splat(INT32_MAX), now->scale);
}

/* `lookup_position` of both edges of each bin. */
INLINE void find_positions(sample *now) {
    /* Twice the CDF's reach is beyond it however the inverse was rounded. The product then has 35
     * bits, and is taken in two parts. */
    const vector edges[2] = {now->start, now->end}, reach = now->scale * 8;
    UNROLLED for (int i = 0; i < 2; i++) {
        vector distance = minimum(maximum(edges[i] - now->prediction, -reach), reach);
        vector product =
            distance * (now->inverse_scale >> 8) + (distance * (now->inverse_scale & 255) >> 8);
        vector position = clamp_lanes((product >> 9) + 65536, 0, LAST_POSITION);
        now->positions[i] = position & ((now->dropped_bits > 0) | -16);
    }
}

/* Where step 4 reads the CDF. The first and the last value have the tails too. */
INLINE intervals positions_with_tails(const lane_group *group, const sample *now) {
    return (intervals){
        now->positions[0] & (now->value > 0),
        choose(group->max_value > now->value, now->positions[1], splat(LAST_POSITION))};
}

/* A table at two positions, which lie on knots unless a scale is `wide`. */
INLINE interval look_up(const int32_t *table, int32_t low, int32_t high, unsigned wide) {
    return wide ? (interval){interpolate(table, low), interpolate(table, high)}
                : (interval){table[(uint32_t)low / 16], table[(uint32_t)high / 16]};
}

/* The same in each lane's own distribution, given the table in the pass's first. */
INLINE intervals look_up_lanes(const int32_t *table, const lane_group *group, const sample *now,
                               intervals positions) {
    vector low = group->tables + (positions.low >> 4), high = group->tables + (positions.high >> 4);
    intervals found = {gather(table, low), gather(table, high)};
    if (UNLIKELY(any(now->dropped_bits > 0))) {
        found.low += (gather(table + 1, low) - found.low) * (positions.low & 15) >> 4;
        found.high += (gather(table + 1, high) - found.high) * (positions.high & 15) >> 4;
    }
    return found;
}

/* Step 5, for the lanes that are `due`. */
static inline void move_scale_weights(const pass *work, lane_group *group, const sample *now,
                                      vector frame, vector due) {
    const intervals positions = {now->positions[0], now->positions[1]};
    intervals cdf = look_up_lanes(work->tables->cdf, group, now, positions);
    intervals moments = look_up_lanes(work->tables->moment, group, now, positions);
    vector mass = cdf.high - cdf.low;
    vector gradient = divide((moments.low - moments.high) * 128, maximum(mass, splat(1)));
    gradient = choose(mass == 0, splat(512), clamp_lanes(gradient, -128, 512));
    gradient *= (3 + (8 >> clamp_lanes(frame >> 10, 0, 4))) & due;
    vector gain =
        (gradient * (now->inverse_scale >> 10) + (gradient * (now->inverse_scale & 1023) >> 10)) >>
        8;
    const sample regime_of = {.above = {now->above[0], now->above[1]}, .flat = now->flat};
    vector weights[FEATURES], pairs[FEATURES / 2];
    UNROLLED for (int i = 0; i < FEATURES; i++) {
        vector update = (minimum(group->features[i] >> 6, now->scale) * gain + 512) >> 10;
        weights[i] = clamp_lanes(by_any_regime(&regime_of, group->scale_weights[i]) + update,
                                 LEAST_SCALE_WEIGHTS[i], MOST_SCALE_WEIGHT);
    }
    UNROLLED for (int i = 0; i < FEATURES; i += 2) {
        pairs[i / 2] = pair_up(weights[i + 1] >> 10, weights[i] >> 10);
    }
    const vector chosen[REGIMES] = {~(now->flat | now->above[0]),
                                    now->above[0] & ~(now->flat | now->above[1]),
                                    now->above[1] & ~now->flat, now->flat};
    for (int regime = 0; regime < REGIMES - !any(now->flat); regime++) {
        UNROLLED for (int i = 0; i < FEATURES; i++) {
            group->scale_weights[i][regime] =
                choose(chosen[regime], weights[i], group->scale_weights[i][regime]);
        }
        UNROLLED for (int i = 0; i < FEATURES / 2; i++) {
            group->scale_pairs[i][regime] =
                choose(chosen[regime], pairs[i], group->scale_pairs[i][regime]);
        }
    }
}

INLINE void take_gradient_step(const pass *work, int32_t step, lane_group *group,
                               const sample *now) {
    if (step % 4 == 0 || step < group->last_start + 256) {
        vector frame = step - group->delay, mask = ((frame > 255) & 3) | ((frame > 8191) & 15);
        vector due = ((frame & mask) == 0) & ~now->idle;
        if (any(due)) {
            move_scale_weights(work, group, now, frame, due);
        }
    }
}

/* Step 6, but for the averages. */
INLINE void update(pass *work, const step_rows *rows, int g, lane_group *group, const sample *now) {
    vector middle = now->start + ((now->end - now->start) >> 1), rounded = middle + 2;
    vector difference = (rounded - group->previous) >> 2 & ~now->idle;
    vector residual =
        clamp_lanes((rounded - now->prediction) >> 2, -RESIDUAL_LIMIT, RESIDUAL_LIMIT) & ~now->idle;
    widen_for(work, magnitude(difference));
    if (work->pair_shift) {
        store(rows->now + SERIES_D + g * LANES, pair_up(difference, group->differences[0]));
        store(rows->residuals + g * LANES,
              pair_up(residual, load(rows->earlier_residuals + g * LANES) >> 16));
    } else {
        difference = clamp_lanes(difference, -DIFFERENCE_LIMIT, DIFFERENCE_LIMIT);
        store(rows->now + SERIES_D + g * LANES, difference);
        store(rows->residuals + g * LANES, residual);
    }

    /* The smoothed magnitude of the frame before needs this frame's residual. */
    vector latest = group->magnitudes[0];
    vector own = (group->magnitudes[1] + latest + latest + magnitude(residual)) >> 2;
    vector others =
        choose(group->has_earlier, load(rows->earlier_before + LEAD_MAGNITUDE + g * LANES), own);
    store(rows->before + LEAD_MAGNITUDE + g * LANES, (own + others) >> 1);

    group->run_length = (group->run_length + 1) & (middle == group->previous);
    group->previous = middle;
    group->differences[1] = group->differences[0];
    group->differences[0] = difference;
    group->magnitudes[1] = latest;
    group->magnitudes[0] = magnitude(residual);
}

#endif
