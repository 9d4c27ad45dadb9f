/* A pass codes several strips side by side, of one block or of several.
 *
 * Each sample waits for the one before it, so speed comes from coding many leads at once. A lane
 * is one lead in one strip, and a group is a vector of lanes. At each step of the pass every lane
 * codes a frame. A lane runs LANES steps behind the lead before it, whose next frame it needs. */
#ifndef ECGZ_DEFAULT_PASS_H
#define ECGZ_DEFAULT_PASS_H

#include "codecs/default/averages.h"
#include "codecs/default/bins.h"
#include "codecs/default/cdf.h"
#include "codecs/default/scale.h"

enum { MOST_INPUTS = 64, WINDOW_ROWS = 32 };

/* The window has a ring for each series, with a row for each step and a column for each lane.
 * The rings are as far apart as the widest pass needs, so one address reaches a step's row in all
 * of them. E comes last, as the leads after a lead may need more rows of it. */
enum { RING_PITCH = WINDOW_ROWS * 256 + 512 + 16 };
enum {
    SERIES_D = 0,
    SERIES_T = RING_PITCH,
    SERIES_H = 2 * RING_PITCH,
    BEAT_MAGNITUDE = 3 * RING_PITCH,
    LEAD_MAGNITUDE = 4 * RING_PITCH,
    SERIES_E = 5 * RING_PITCH
};

typedef struct {
    const predicted_leads *block;
    int32_t number;
} strip;

typedef struct {
    rans_stream stream;
    const distribution *tables;
    int32_t *values; /* From the strip's first frame. */
    lead_averages averages;
    bin_table bins;
    const predicted_leads *block;
    const predictor *lead;
    int32_t rank, strip, frames;
} lane;

typedef struct __attribute__((aligned(64))) {
    /* These never change. `entries` and `cells` are offsets into the pass's `bin_tables`. */
    vector delay, last_frame, has_earlier, thresholds[FITTED_REGIMES - 1], max_value, last_position;
    vector first_bin, last_bin, bins_length, cell_bits, entries, cells;
    /* The state of default.md, "Samples": D[t-1] and D[t-2], abs(E[t-1]) and abs(E[t-2]). */
    vector previous, activity, run_length, differences[2], magnitudes[2], features[FEATURES];
    vector quantile;      /* Of a decoder's state. */
    vector values[LANES]; /* Of LANES steps. */
    vector scale_weights[FEATURES][REGIMES];
    vector scale_pairs[FEATURES / 2][REGIMES]; /* Those over 1024, two to a lane. */
    vector weights[MOST_INPUTS][FITTED_REGIMES];
    int32_t *positions[2]; /* An encoder's `cdf_positions`, step by step. */
    lane *lanes;
    int32_t count, column, has_bins, first_step, end_step, eager_steps;
} lane_group;

/* At step s, input i of the prediction is at ring[i] + ((s * width - behind[i]) & mask[i]). */
typedef struct {
    int32_t ring[MOST_INPUTS], behind[MOST_INPUTS], mask[MOST_INPUTS], count;
} tap_table;

typedef struct {
    int32_t *window;
    int32_t width, mask, residual_mask; /* A mask is a ring's size less one. */
    /* 16 while all weights and inputs fit 16 bits, else 0. With 16, D, T and H have their value
     * in the high half and the one before it in the low half, E has the earlier lead's there, and
     * one multiplication takes two inputs. */
    int32_t pair_shift;
    tap_table taps;
    int32_t lane_count, group_count, steps;
    lane *lanes;
    lane_group *groups;
    const int32_t *bin_tables;
    void *memory;
} pass;

/* The distributions are built when a pass first needs them. */
typedef struct {
    distribution tables[SHAPES];
    int built[SHAPES];
} distribution_cache;

static inline distribution_cache *new_distribution_cache(void) {
    distribution_cache *cache = malloc(sizeof *cache);
    if (cache) {
        memset(cache->built, 0, sizeof cache->built);
    }
    return cache;
}

#define start_pass ECGZ_ON_PATH(ecgz_default_start_pass)
#define start_lane ECGZ_ON_PATH(ecgz_default_start_lane)
#define widen_pass ECGZ_ON_PATH(ecgz_default_widen_pass)
#define strips_in_pass ECGZ_ON_PATH(ecgz_default_strips_in_pass)

/* How many of the first strips make a pass that is full enough. */
size_t strips_in_pass(const strip *strips, size_t count);

/* Return 0 if memory ran out. Either way, call `end_pass`. */
int start_pass(pass *work, const strip *strips, size_t count, distribution_cache *cache);

static inline void end_pass(pass *work) {
    free(work->lanes);
    free(work->memory);
}

/* Give a lane its state at frame 0. Until then it runs idle. */
void start_lane(lane_group *group, int at);

/* Stop pairing inputs. */
void widen_pass(pass *work);

INLINE int32_t ring_mask_of(const pass *work, int series) {
    return series == SERIES_E ? work->residual_mask : work->mask;
}

INLINE int32_t *row_at(const pass *work, int series, int32_t step) {
    return work->window + series + ((uint32_t)step * work->width & ring_mask_of(work, series));
}

/* Bring two features' entries of `scale_pairs` up to date. */
INLINE void pair_scale_weights(lane_group *group, int pair, int regime) {
    group->scale_pairs[pair][regime] = pair_up(group->scale_weights[2 * pair + 1][regime] >> 10,
                                               group->scale_weights[2 * pair][regime] >> 10);
}

#endif
