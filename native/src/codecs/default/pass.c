/* Lay out a pass: its lanes, their tables and their weights. */
#include "codecs/default/pass.h"

size_t strips_in_pass(const strip *strips, size_t count) {
    /* Two groups hide each other's latency. More only crowd the cache, unless they fill lanes. */
    int32_t lanes = strips[0].block->count;
    size_t taken = 1;
    while (taken < count && (lanes < 2 * LANES || lanes % LANES) &&
           lanes + strips[taken].block->count <= 4 * LANES) {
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
            work->groups[at / LANES].weights[work->taps.count][regime][at % LANES] = weight;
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
            int rows = LANES * back - NEWEST[group].ahead + (group == CROSS_RESIDUALS ? 0 : age);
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
        *next++ =
            (lane){.block = block,
                   .lead = lead,
                   .stream = block->streams ? block->streams[part.number * block->count + rank]
                                            : (rans_stream){0},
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

static void join_group(pass *work, const lane *own, int column) {
    lane_group *group = &work->groups[column / LANES];
    int at = column % LANES;
    group->delay[at] = LANES * own->rank;
    group->last_frame[at] = column < work->lane_count ? own->frames - 1 : -1;
    group->has_earlier[at] = -(own->rank > 0);
    group->thresholds[0][at] = own->lead->thresholds[0];
    group->thresholds[1][at] = own->lead->thresholds[1];
    group->max_value[at] = own->lead->max_value;
    group->last_position[at] = bin_of(&own->bins, own->lead->max_value).end - 1;

    group->first_bin[at] = own->bins.first;
    group->last_bin[at] = own->bins.last;
    group->bins_length[at] = own->bins.length;
    group->cell_bits[at] = own->bins.cell_bits;
    group->entries[at] = (int32_t)(own->bins.entries - work->bin_tables);
    group->cells[at] = (int32_t)(own->bins.cells - work->bin_tables);
    group->quantile[at] = quantile_of(own->tables, peek(&own->stream));
    if (at == 0) {
        group->lanes = &work->lanes[column];
        group->column = column;
        group->first_step = INT32_MAX;
    }
    /* After its last frame, a lane gives the next lead zeros, and hands over its values. */
    int32_t end = group->delay[at] + own->frames + LANES;
    group->count += column < work->lane_count;
    group->has_bins |= own->lead->bins;
    group->first_step = (int32_t)clamp(group->delay[at], 0, group->first_step);
    group->end_step = end > group->end_step ? end : group->end_step;
    group->eager_steps = (int32_t)clamp(group->delay[at] + 256, group->eager_steps, INT32_MAX);
    work->steps = end > work->steps ? end : work->steps;
}

void start_lane(lane_group *group, int at) {
    const lane *own = &group->lanes[at];
    group->previous[at] = 64 * own->lead->starts[own->strip] + 32;
    group->run_length[at] = 0;
    for (int feature = 0; feature < FEATURES; feature++) {
        group->features[feature][at] = first_feature(own->lead->mains_bits, feature);
        for (int regime = 0; regime < REGIMES; regime++) {
            group->scale_weights[feature][regime][at] =
                first_scale_weight(own->rank, regime, feature);
            pair_scale_weights(group, feature / 2, regime);
        }
    }
}

static void measure_window(pass *work) {
    int32_t rows = WINDOW_ROWS;
    for (const lane *own = work->lanes; own < work->lanes + work->lane_count; own++) {
        /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): each counted lane has a block. */
        while (rows < LANES * (taps_of(own->block->design, CROSS_RESIDUALS, own->rank) + 1)) {
            rows *= 2;
        }
    }
    for (work->width = LANES; work->width < work->lane_count;) {
        work->width *= 2;
    }
    work->mask = WINDOW_ROWS * work->width - 1;
    work->residual_mask = rows * work->width - 1;
}

static int allocate(pass *work) {
    enum { LEFT = 16 }; /* The first lanes look to their left, with weights of 0. */
    measure_window(work);
    size_t groups = work->group_count * sizeof(lane_group);
    size_t integers = LEFT + SERIES_E + (size_t)work->residual_mask + 1;
    for (int at = 0; at < work->lane_count; at++) {
        integers += twin_of(work, at) ? 0 : bin_room(&work->lanes[at].bins);
        integers += averages_room(&work->lanes[at].averages);
    }
    work->groups = allocate_aligned(groups + integers * sizeof(int32_t), &work->memory);
    if (!work->groups) {
        return 0;
    }
    memset(work->groups, 0, groups);
    work->window = (int32_t *)(work->groups + work->group_count) + LEFT;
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

int start_pass(pass *work, const strip *strips, size_t count, distribution_cache *cache) {
    *work = (pass){.pair_shift = 16};
    for (size_t i = 0; i < count; i++) {
        work->lane_count += strips[i].block->count;
    }
    work->group_count = (work->lane_count + LANES - 1) / LANES;
    lane *next = work->lanes = calloc((size_t)work->lane_count + 1, sizeof *work->lanes);
    for (size_t i = 0; next && i < count; i++) {
        next = add_lanes(next, strips[i], cache);
    }
    if (!next || !allocate(work)) {
        return 0;
    }
    /* Spare lanes run idle on the tables of the last. */
    for (int column = 0; column < work->group_count * LANES; column++) {
        const lane *own = &work->lanes[column < work->lane_count ? column : work->lane_count - 1];
        join_group(work, own, column);
        work->pair_shift = has_narrow_weights(own->lead) ? work->pair_shift : 0;
    }
    place_taps(work);
    return 1;
}
