/* Lay out a pass: its lanes, their tables and their weights. */
#include "codecs/default/pass.h"

size_t strips_in_pass(const strip *strips, size_t count, int group_lanes) {
    /* Two groups hide each other's latency. More only crowd the cache, unless they fill lanes. */
    int32_t lanes = strips[0].block->count;
    size_t taken = 1;
    while (taken < count && (lanes < 2 * group_lanes || lanes % group_lanes) &&
           lanes + strips[taken].block->count <= 4 * group_lanes) {
        lanes += strips[taken++].block->count;
    }
    return taken;
}

/* Where the newest input of each group is: its series, frames ahead, and leads back. */
static const struct {
    int series, ahead, back;
} NEWEST[GROUPS] = {{SERIES_D, -1, 0}, {SERIES_E, 0, 1}, {SERIES_T, 1, 1},
                    {SERIES_D, 1, 1},  {SERIES_H, 0, 0}, {SERIES_T, 2, 0}};

/* Give each lane its weights of one input, or of two. Return whether any is not 0. */
static int place_weights(pass *work, int group, int age) {
    int32_t used = 0;
    for (int at = 0; at < work->lane_count; at++) {
        for (int regime = 0; regime < FITTED_REGIMES; regime++) {
            const int32_t *weights = work->lanes[at].lead->weights[regime][group] + age;
            int32_t weight =
                work->pair_shift ? weights[0] * 65536 | (weights[1] & 0xFFFF) : weights[0];
            weights_at(work, at / work->group_lanes, work->taps.count,
                       regime)[at % work->group_lanes] = weight;
            used |= weight;
        }
    }
    return used != 0;
}

/* The lead's own newest difference is the last input to be known, so it comes last. */
static void place_taps(pass *work) {
    int stride = work->pair_shift ? 2 : 1;
    tap_table *taps = &work->taps;
    taps->count = 0;
    for (int group = GROUPS - 1; group >= 0; group--) {
        for (int age = (group == DIFFERENCES ? MOST_TAPS : 8) - stride; age >= 0; age -= stride) {
            int back = NEWEST[group].back + (group == CROSS_RESIDUALS ? age : 0);
            int rows = STEPS * back - NEWEST[group].ahead + (group == CROSS_RESIDUALS ? 0 : age);
            taps->ring[taps->count] = NEWEST[group].series - back;
            taps->behind[taps->count] = rows * work->width;
            taps->mask[taps->count] = ring_mask_of(work, NEWEST[group].series);
            taps->count += place_weights(work, group, age);
        }
    }
}

void widen_pass(pass *work) {
    static const int paired[] = {SERIES_D, SERIES_T, SERIES_H, SERIES_E};
    for (int i = 0; i < 4; i++) {
        for (int32_t at = 0; at <= ring_mask_of(work, paired[i]); at++) {
            work->window[paired[i] + at] >>= work->pair_shift;
        }
    }
    work->pair_shift = 0;
    place_taps(work);
}

static int has_narrow_weights(const predictor *lead) {
    int32_t wide = 0;
    for (int regime = 0; regime < FITTED_REGIMES; regime++) {
        for (int group = 0; group < GROUPS; group++) {
            for (int age = 0; age < MOST_TAPS; age++) {
                wide |= abs(lead->weights[regime][group][age]);
            }
        }
    }
    return wide <= INT16_MAX;
}

static lane *add_lanes(lane *next, strip part, distribution_cache *cache) {
    const predicted_leads *block = part.block;
    int32_t length = strip_frames(block), origin = part.number * length;
    int32_t frames = (int32_t)clamp(block->frames - origin, 0, length);
    lead_averages averages = measure_averages(block, origin, frames);
    for (int32_t rank = 0; rank < block->count; rank++) {
        const predictor *lead = &block->leads[rank];
        if (!cache->built[lead->shape]) {
            fill_distribution(&cache->tables[lead->shape], lead->shape);
            cache->built[lead->shape] = 1;
        }
        *next++ = (lane){.block = block,
                         .lead = lead,
                         .values = block->values + (size_t)lead->number * block->frames + origin,
                         .rank = rank,
                         .strip = part.number,
                         .frames = frames,
                         .averages = averages,
                         .bins = measure_bins(lead),
                         .tables = &cache->tables[lead->shape]};
    }
    return next;
}

/* The same lead in the strip before, whose bins a lane shares. */
static const lane *twin_of(const pass *work, int at) {
    int before = at - work->lanes[at].block->count;
    return before >= 0 && work->lanes[before].lead == work->lanes[at].lead ? &work->lanes[before]
                                                                           : NULL;
}

static void measure_window(pass *work) {
    int32_t rows = WINDOW_ROWS;
    for (const lane *own = work->lanes; own < work->lanes + work->lane_count; own++) {
        /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): each counted lane has a block. */
        while (rows < STEPS * (taps_of(own->block->design, CROSS_RESIDUALS, own->rank) + 1)) {
            rows *= 2;
        }
    }
    for (work->width = work->group_lanes; work->width < work->lane_count;) {
        work->width *= 2;
    }
    work->mask = WINDOW_ROWS * work->width - 1;
    work->residual_mask = rows * work->width - 1;
}

static int allocate(pass *work) {
    enum { LEFT = 16 }; /* The first lanes look to their left, with weights of 0. */
    measure_window(work);
    size_t weights = (size_t)work->group_count * MOST_INPUTS * FITTED_REGIMES * work->group_lanes;
    size_t integers = weights + LEFT + SERIES_E + (size_t)work->residual_mask + 1;
    for (int at = 0; at < work->lane_count; at++) {
        integers += twin_of(work, at) ? 0 : bin_room(&work->lanes[at].bins);
        integers += averages_room(&work->lanes[at].averages);
    }
    work->weights = allocate_aligned(integers * sizeof(int32_t), &work->memory);
    if (!work->weights) {
        return 0;
    }
    memset(work->weights, 0, weights * sizeof(int32_t));
    work->window = work->weights + weights + LEFT;
    for (int series = 0; series <= SERIES_E; series += RING_PITCH) {
        memset(work->window + series - LEFT, 0,
               (LEFT + ring_mask_of(work, series) + 1) * sizeof(int32_t));
    }
    int32_t *next = work->window + SERIES_E + work->residual_mask + 1;
    for (lane *own = work->lanes; own < work->lanes + work->lane_count; own++) {
        start_averages(&own->averages, own->lead, next);
        next += averages_room(&own->averages);
    }
    work->bin_tables = next;
    for (int at = 0; at < work->lane_count; at++) {
        const lane *twin = twin_of(work, at);
        if (twin) {
            work->lanes[at].bins = twin->bins;
        } else {
            fill_bins(&work->lanes[at].bins, work->lanes[at].lead, next);
            next += bin_room(&work->lanes[at].bins);
        }
    }
    return 1;
}

int start_pass(pass *work, const strip *strips, size_t count, int group_lanes,
               distribution_cache *cache) {
    *work = (pass){.pair_shift = 16, .group_lanes = group_lanes, .tables = cache->tables};
    work->lane_count = lanes_of(strips, count);
    work->group_count = (work->lane_count + group_lanes - 1) / group_lanes;
    lane *next = work->lanes = calloc((size_t)work->lane_count + group_lanes, sizeof *work->lanes);
    for (size_t i = 0; next && i < count; i++) {
        next = add_lanes(next, strips[i], cache);
    }
    if (!next || !allocate(work)) {
        return 0;
    }
    for (const lane *own = work->lanes; own < next; own++) {
        work->pair_shift = has_narrow_weights(own->lead) ? work->pair_shift : 0;
    }
    place_taps(work);
    return 1;
}
