/* Code the predicted leads of a block of `max`, one sample after another, in either direction. */
#ifndef ECGZ_MAX_SERIAL_H
#define ECGZ_MAX_SERIAL_H

#include "codecs/default/history.h"
#include "codecs/max/network.h"

enum { EIGHT = VECTORS(8) };

/* The state of default.md, "Samples". The latest D and E are here too, oldest first: a vector that
 * is read just after one of its lanes was stored would wait for the store. */
typedef struct {
    vector differences[VECTORS(ROW_DIFFERENCES)], residuals[VECTORS(16)], features[EIGHT];
    vector weights[FITTED_REGIMES][VECTORS(ROW)], scale_weights[REGIMES][EIGHT];
    int32_t previous, activity, run_length, difference, bend, magnitude;
    sample_history history;
    network net;
} serial_coder;

typedef struct {
    int32_t frame, regime, prediction, scale;
    int32_t contributions[8];
} sample;

/* A value's bin, and the mixture at its edges. */
typedef struct {
    value_bin bin;
    mixture_point edges[2];
    interval symbol;
} coded_value;

INLINE coded_value evaluate(const serial_coder *coder, const sample *now, const mixture *mixed,
                            int32_t value) {
    coded_value found = {.bin = bin_of(&coder->history.bins, value)};
    found.edges[0] = mixture_at(&coder->net, mixed, found.bin.start - now->prediction);
    found.edges[1] = mixture_at(&coder->net, mixed, found.bin.end - now->prediction);
    found.symbol.low = value ? found.edges[0].mixed : 0;
    found.symbol.high = value < coder->history.lead->max_value ? found.edges[1].mixed : ESCAPE;
    return found;
}

static inline void start_serial_lead(serial_coder *coder) {
    const predictor *lead = coder->history.lead;
    memset(coder->differences, 0, sizeof coder->differences);
    memset(coder->residuals, 0, sizeof coder->residuals);
    memset(coder->weights, 0, sizeof coder->weights);
    for (int regime = 0; regime < FITTED_REGIMES; regime++) {
        spread_weights(lead, regime, (int32_t *)coder->weights[regime]);
    }
    for (int i = 0; i < FEATURES; i++) {
        coder->features[i / LANES][i % LANES] = first_feature(lead->mains_bits, i);
        for (int regime = 0; regime < REGIMES && coder->history.rank < 2; regime++) {
            coder->scale_weights[regime][i / LANES][i % LANES] =
                first_scale_weight(coder->history.rank, regime, i);
        }
    }
    coder->previous = 64 * lead->starts[0] + 32;
    coder->activity = coder->run_length = coder->difference = coder->bend = coder->magnitude = 0;
    reset_rows(&coder->net);
}

/* Steps 1 and 2, with the contributions of max.md, "Inputs". */
INLINE void predict(serial_coder *coder, sample *now) {
    const sample_history *history = &coder->history;
    const predictor *lead = history->lead;
    coder->activity +=
        (abs(coder->difference) + abs(history->own.template[now->frame + 3]) - coder->activity) >>
        2;
    now->regime = (coder->activity > lead->thresholds[0]) + (coder->activity > lead->thresholds[1]);
    now->regime = coder->run_length >= FLAT_RUN ? FLAT : now->regime;

    enum { OWN, OTHERS, OF_MAINS, OF_TEMPLATE, PARTS };
    vector terms[REGIMES * PARTS] = {{0}};
    UNROLLED for (int i = 0; i < VECTORS(ROW); i++) {
        int own = i < VECTORS(ROW_DIFFERENCES), group = own ? DIFFERENCES : i / EIGHT - 2;
        int part = own ? OWN : group == MAINS ? OF_MAINS : group == TEMPLATE ? OF_TEMPLATE : OTHERS;
        vector inputs =
            own ? coder->differences[i]
                : load(newest_input(history, group, now->frame) - 7 + i % EIGHT * LANES);
        UNROLLED for (int regime = 0; regime < FITTED_REGIMES; regime++) {
            vector *sum = &terms[regime * PARTS + part];
            *sum = wrapping_add(*sum, wrapping_multiply(inputs, coder->weights[regime][i]));
        }
    }
    int32_t sums[REGIMES][PARTS];
    UNROLLED for (int i = 0; i < REGIMES * PARTS; i += LANES) {
        store(&sums[0][0] + i, sum_each(terms + i));
    }
    const int32_t *chosen = sums[now->regime];
    uint32_t total =
        256 + (uint32_t)chosen[0] + (uint32_t)chosen[1] + (uint32_t)chosen[2] + (uint32_t)chosen[3];
    now->prediction = coder->previous + ((int32_t)total >> 9);
    int32_t difference = (int32_t)total >> 11;
    UNROLLED for (int k = 0; k < FITTED_REGIMES; k++) {
        int32_t whole =
            (sums[k][0] >> 11) + (sums[k][1] >> 11) + (sums[k][2] >> 11) + (sums[k][3] >> 11);
        now->contributions[k] = k <= lead->n_thresholds ? whole - difference : 0;
    }
    now->contributions[3] = chosen[OF_TEMPLATE] >> 12;
    now->contributions[4] = chosen[OF_MAINS] >> 11;
    now->contributions[5] = chosen[OTHERS] >> 12;
    now->contributions[6] = difference;
    now->contributions[7] = difference >> 3;
}

/* Part `i` of eight numbers, put together in registers. */
INLINE vector part_of(const int32_t numbers[8], int i) {
    const int32_t *n = numbers + i * LANES;
#if LANES == 8
    return (vector){n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7]};
#else
    return (vector){n[0], n[1], n[2], n[3]};
#endif
}

/* Step 3. */
INLINE void find_scale(serial_coder *coder, sample *now) {
    const sample_history *history = &coder->history;
    const int32_t *template = history->own.template + now->frame;
    const int32_t observed[FEATURES] = {8,
                                        coder->magnitude,
                                        coder->magnitude,
                                        coder->magnitude,
                                        history->beat_magnitude[now->frame],
                                        history->lead_magnitude[now->frame],
                                        coder->bend,
                                        abs(template[1] - template[0])};
    vector terms = {0};
    UNROLLED for (int i = 0; i < EIGHT; i++) {
        vector latest = minimum(part_of(observed, i), splat(RESIDUAL_LIMIT)) << 8;
        coder->features[i] += (latest - coder->features[i]) >> load(DECAY_SHIFTS + i * LANES);
        terms += (coder->features[i] >> 6) * (coder->scale_weights[now->regime][i] >> 10);
    }
    int32_t scale = (int32_t)clamp(sum(terms) >> 8, LEAST_SCALE, MOST_SCALE);
    now->scale = scale & (scale < WIDE_SCALE ? -1 : scale < 16 * WIDE_SCALE ? -16 : -256);
}

typedef struct {
    int32_t scale, inverse;
} normaliser;

INLINE vector normalise(vector values, normaliser by, int coarse) {
    int32_t limit = by.scale << coarse >> 1;
    vector scaled = clamp_lanes(values, -limit, limit) * by.inverse;
    return clamp_lanes((scaled + (2048 << coarse)) >> (12 + coarse), -INPUT_LIMIT, INPUT_LIMIT);
}

/* The last eight inputs. */
INLINE void describe_bin(const serial_coder *coder, const sample *now, vector *inputs) {
    const bin_table *bins = &coder->history.bins;
    value_bin bin = bin_of(bins, value_near(bins, now->prediction));
    while (UNLIKELY(bin.end <= now->prediction)) {
        bin = bin_of(bins, bin.value + 1);
    }
    int exponent = 28 - __builtin_clz((uint32_t)now->scale);
    const int32_t facts[8] = {((bin.start - now->prediction) + (bin.end - now->prediction)) * 512 /
                                  (now->scale + 256),
                              4 * (bin.end - bin.start) - 256,
                              128 * exponent + 16 * (now->scale >> exponent) - 768,
                              256 * (now->regime == 1),
                              256 * (now->regime == 2),
                              256 * (now->regime == FLAT),
                              256 * (coder->history.rank > 0),
                              256 * ((bin.start <= coder->previous) & (coder->previous < bin.end))};
    UNROLLED for (int i = 0; i < EIGHT; i++) {
        inputs[i] = clamp_lanes(part_of(facts, i), -INPUT_LIMIT, INPUT_LIMIT);
    }
}

/* max.md, "Inputs". */
INLINE void fill_inputs(serial_coder *coder, const sample *now) {
    const sample_history *history = &coder->history;
    const normaliser by = {now->scale, (1 << 24) / now->scale};
    int32_t t = now->frame, lag = (history->block->beats[t >> 3].lag + 2) >> 2;
    int32_t beat_before = t - lag < -8 ? -8 : t - lag;
    vector *x = coder->net.y;
    UNROLLED for (int i = 0; i < EIGHT; i++, x++, t += LANES, beat_before += LANES) {
        vector latest = coder->differences[2 * EIGHT + i],
               template = load(history->own.template + t - 8);
        x[0 * EIGHT] = normalise(coder->residuals[i], by, 0);
        x[1 * EIGHT] = normalise(coder->residuals[EIGHT + i], by, 0);
        x[2 * EIGHT] = normalise(load(history->own.residuals + beat_before - 3), by, 0);
        x[3 * EIGHT] = normalise(load(history->earlier.residuals + t - 3), by, 0);
        x[4 * EIGHT] = normalise(load(history->mains + t - 6), by, 0);
        x[5 * EIGHT] = normalise(load(history->beat_magnitude + t - 3), by, 0);
        x[6 * EIGHT] = normalise(load(history->lead_magnitude + t - 3), by, 0);
        x[7 * EIGHT] = normalise(coder->differences[EIGHT + i], by, 2);
        x[8 * EIGHT] = normalise(latest, by, 2);
        x[9 * EIGHT] = normalise(template, by, 2);
        x[10 * EIGHT] = normalise(load(history->own.template + t), by, 2);
        x[11 * EIGHT] = normalise(load(history->earlier.differences + t - 3), by, 2);
        x[12 * EIGHT] = normalise(latest - template, by, 1);
        x[13 * EIGHT] = normalise(coder->features[i] >> 8, by, 1);
        x[14 * EIGHT] = normalise(part_of(now->contributions, i), by, 0);
    }
    describe_bin(coder, now, coder->net.y + 15 * EIGHT);
}

/* Step 5. */
static inline void take_gradient_step(serial_coder *coder, const sample *now, value_bin bin) {
    const distribution *tables = &coder->net.tables[coder->history.lead->shape];
    int32_t inverse_scale = reciprocal(now->scale);
    int32_t low = lookup_position(bin.start - now->prediction, now->scale, inverse_scale);
    int32_t high = lookup_position(bin.end - now->prediction, now->scale, inverse_scale);
    int32_t mass = interpolate(tables->cdf, high) - interpolate(tables->cdf, low);
    int32_t moment = interpolate(tables->moment, low) - interpolate(tables->moment, high);
    int64_t gradient = mass ? clamp(128 * moment / mass, -128, 512) : 512;
    int32_t gain =
        (int32_t)(gradient * (3 + (8 >> clamp(now->frame >> 10, 0, 4))) * inverse_scale >> 18);
    UNROLLED for (int i = 0; i < EIGHT; i++) {
        vector *weights = &coder->scale_weights[now->regime][i];
        vector moved =
            *weights + ((minimum(coder->features[i] >> 6, splat(now->scale)) * gain + 512) >> 10);
        *weights = minimum(maximum(moved, load(LEAST_SCALE_WEIGHTS + i * LANES)),
                           splat(MOST_SCALE_WEIGHT));
    }
}

INLINE void push_latest(vector *latest, int count, int32_t newest) {
    UNROLLED for (int i = 0; i < count; i++) {
        latest[i] = slide(latest[i], i + 1 < count ? latest[i + 1] : splat(newest));
    }
}

/* Step 6. */
INLINE void update(serial_coder *coder, const sample *now, value_bin bin) {
    int32_t middle = bin.start + ((bin.end - bin.start) >> 1);
    int32_t difference =
        (int32_t)clamp((middle - coder->previous + 2) >> 2, -DIFFERENCE_LIMIT, DIFFERENCE_LIMIT);
    int32_t residual =
        (int32_t)clamp((middle - now->prediction + 2) >> 2, -RESIDUAL_LIMIT, RESIDUAL_LIMIT);
    coder->run_length = (coder->run_length + 1) & -(middle == coder->previous);
    coder->previous = middle;
    coder->bend = abs(difference - coder->difference);
    coder->history.own.differences[now->frame] = coder->difference = difference;
    coder->history.own.residuals[now->frame] = residual;
    coder->magnitude = abs(residual);
    push_latest(coder->differences, VECTORS(ROW_DIFFERENCES), difference);
    push_latest(coder->residuals, VECTORS(16), residual);
}

/* Step 4: write `*value`, or read it. */
typedef coded_value value_coder(const serial_coder *coder, const sample *now, const mixture *mixed,
                                int32_t *value, void *stream);

INLINE void code_lead(serial_coder *coder, value_coder *code_value, void *stream) {
    const predicted_leads *block = coder->history.block;
    int32_t *values = block->values + (size_t)coder->history.lead->number * block->frames;
    gradients pending = {{0}};
    for (sample now = {0}; now.frame < block->frames; now.frame++) {
        if (now.frame % LANES == 0) {
            advance_averages(&coder->history, now.frame);
        }
        predict(coder, &now);
        find_scale(coder, &now);
        /* The last frame's update comes this late to fill the wait for the scale. */
        update_rows(&coder->net, &pending);
        fill_inputs(coder, &now);
        mixture mixed = run_network(&coder->net, now.scale);
        coded_value coded = code_value(coder, &now, &mixed, &values[now.frame], stream);
        int inside = coded.bin.value > 0 && coded.bin.value < coder->history.lead->max_value;
        pending = inside && coded.edges[1].mixed > coded.edges[0].mixed
                      ? find_gradients(&coder->net, &mixed, coded.edges, now.frame)
                      : (gradients){{0}};
        if (!(now.frame & gradient_mask(now.frame))) {
            take_gradient_step(coder, &now, coded.bin);
        }
        update(coder, &now, coded.bin);
    }
}

/* Return 0 if memory ran out. */
INLINE int code_serially(const predicted_leads *block, value_coder *code_value, void *stream) {
    void *memory = NULL;
    serial_coder *coder = allocate_aligned(sizeof *coder, &memory);
    if (!coder) {
        return 0;
    }
    load_network(&coder->net);
    int enough = start_history(&coder->history, block);
    for (int rank = 0; enough && rank < block->count; rank++) {
        enough = start_next_lead(&coder->history);
        if (enough) {
            start_serial_lead(coder);
            code_lead(coder, code_value, stream);
        }
    }
    end_history(&coder->history);
    free(memory);
    return enough;
}

#endif
