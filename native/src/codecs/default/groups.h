/* The lanes of a pass as vectors, and the order in which their groups take their steps. */
#ifndef ECGZ_DEFAULT_GROUPS_H
#define ECGZ_DEFAULT_GROUPS_H

#include "codecs/default/pass.h"
#include "codecs/default/rans_lanes.h"
#include "codecs/default/scale.h"

typedef struct __attribute__((aligned(64))) {
    /* These never change. `entries` and `cells` are offsets into the pass's `bin_tables`. */
    vector delay, last_frame, has_earlier, thresholds[FITTED_REGIMES - 1], max_value, last_position;
    vector first_bin, last_bin, bins_length, cell_bits, entries, cells;
    vector tables; /* How many integers each lane's distribution lies behind the pass's first. */
    /* The state of default.md, "Samples": D[t-1] and D[t-2], abs(E[t-1]) and abs(E[t-2]). */
    vector previous, activity, run_length, differences[2], magnitudes[2], features[FEATURES];
    stream_lanes streams; /* A decoder's, with the quantile of each state. */
    vector quantile;
    vector values[STEPS];
    vector scale_weights[FEATURES][REGIMES];
    vector scale_pairs[FEATURES / 2][REGIMES]; /* Those over 1024, two to a lane. */
    const vector *weights;
    int32_t *positions[2]; /* An encoder's `cdf_positions`, step by step. */
    lane *lanes;
    int32_t count, column, has_bins, first_step, last_start, end_step;
} lane_group;

/* Bring two features' entries of `scale_pairs` up to date. */
INLINE void pair_scale_weights(lane_group *group, int pair, int regime) {
    group->scale_pairs[pair][regime] = pair_up(group->scale_weights[2 * pair + 1][regime] >> 10,
                                               group->scale_weights[2 * pair][regime] >> 10);
}

/* Spare lanes run idle on the tables of the last. */
static inline void join_group(const pass *work, lane_group *group, int column) {
    const lane *own = &work->lanes[column < work->lane_count ? column : work->lane_count - 1];
    int at = column % LANES;
    group->delay[at] = STEPS * own->rank;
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
    group->tables[at] = own->lead->shape * (int32_t)(sizeof(distribution) / sizeof(int32_t));
    if (at == 0) {
        group->lanes = &work->lanes[column];
        group->column = column;
        group->weights = (const vector *)weights_at(work, column / LANES, 0, 0);
        group->first_step = INT32_MAX;
    }
    /* After its last frame, a lane gives the next lead zeros, and hands over its values. */
    int32_t end = group->delay[at] + own->frames + STEPS;
    group->count += column < work->lane_count;
    group->has_bins |= own->lead->bins;
    group->first_step = (int32_t)clamp(group->delay[at], 0, group->first_step);
    group->end_step = end > group->end_step ? end : group->end_step;
    group->last_start = (int32_t)clamp(group->delay[at], group->last_start, INT32_MAX);
}

/* Return the groups of a pass, or NULL. `free` takes what is left in `*owner`. */
static inline lane_group *new_groups(const pass *work, void **owner) {
    lane_group *groups = allocate_aligned(work->group_count * sizeof *groups, owner);
    if (groups) {
        memset(groups, 0, work->group_count * sizeof *groups);
        for (int column = 0; column < work->group_count * LANES; column++) {
            join_group(work, &groups[column / LANES], column);
        }
    }
    return groups;
}

/* Give a lane its state at frame 0. Until then it runs idle. */
static inline void start_lane(lane_group *group, int at) {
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

static inline void prepare_steps(pass *work, int32_t step, lane_group *group) {
    for (int at = 0; step <= group->last_start && at < group->count; at++) {
        if (step == group->delay[at] && group->last_frame[at] >= 0) {
            start_lane(group, at);
        }
    }
    for (int at = 0; at < group->count; at += STEPS) {
        move_averages(work, step, group->column + at);
    }
}

INLINE int is_running(const lane_group *group, int32_t step) {
    return group->first_step <= step && step < group->end_step;
}

/* Takes STEPS steps for one group or two. */
typedef void step_taker(pass *work, int32_t step, lane_group *groups);

static inline void run_pass(pass *work, lane_group *groups, step_taker *take_one,
                            step_taker *take_two) {
    const lane_group *end = groups + work->group_count;
    int32_t steps = 0;
    for (const lane_group *group = groups; group < end; group++) {
        steps = group->end_step > steps ? group->end_step : steps;
    }
    for (int32_t step = 0; step < steps; step += STEPS) {
        for (lane_group *group = groups; group < end; group++) {
            if (is_running(group, step)) {
                prepare_steps(work, step, group);
                if (take_two && group + 1 < end && is_running(group + 1, step)) {
                    prepare_steps(work, step, group + 1);
                    take_two(work, step, group++);
                } else {
                    take_one(work, step, group);
                }
            }
        }
    }
}

#endif
