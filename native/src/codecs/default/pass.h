/* A pass codes several strips side by side, of one block or of several.
 *
 * Each sample waits for the one before it, so speed comes from coding many leads at once. A lane
 * is one lead in one strip, and a group is a vector of lanes. At each step of the pass every lane
 * codes a frame. A lane runs STEPS steps behind the lead before it, whose next frame it needs. */
#ifndef ECGZ_DEFAULT_PASS_H
#define ECGZ_DEFAULT_PASS_H

#include "codecs/default/averages.h"
#include "codecs/default/bins.h"
#include "codecs/default/cdf.h"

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
    const distribution *tables;
    int32_t *values; /* From the strip's first frame. */
    lead_averages averages;
    bin_table bins;
    const predicted_leads *block;
    const predictor *lead;
    int32_t rank, strip, frames;
} lane;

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
    int32_t *weights; /* Group by group, a vector for each input and fitted regime. */
    int32_t lane_count, group_lanes, group_count;
    lane *lanes; /* The spare lanes of the last group have no frames. */
    const int32_t *bin_tables;
    const distribution *tables;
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
#define move_averages ECGZ_ON_PATH(ecgz_default_move_averages)
#define hand_over_values ECGZ_ON_PATH(ecgz_default_hand_over_values)
#define take_values ECGZ_ON_PATH(ecgz_default_take_values)
#define widen_pass ECGZ_ON_PATH(ecgz_default_widen_pass)
#define strips_in_pass ECGZ_ON_PATH(ecgz_default_strips_in_pass)

static inline int32_t lanes_of(const strip *strips, size_t count) {
    int32_t lanes = 0;
    for (size_t i = 0; i < count; i++) {
        lanes += strips[i].block->count;
    }
    return lanes;
}

/* How many of the first strips make a pass that is full enough. */
size_t strips_in_pass(const strip *strips, size_t count, int group_lanes);

/* Return 0 if memory ran out. Either way, call `end_pass`. */
int start_pass(pass *work, const strip *strips, size_t count, int group_lanes,
               distribution_cache *cache);

static inline void end_pass(pass *work) {
    free(work->lanes);
    free(work->memory);
}

/* Stop pairing inputs. */
void widen_pass(pass *work);

/* These serve the STEPS lanes from `column` on, for the STEPS steps from `step` on. Before those
 * steps, absorb the last ones into the averages, and recall the next but one. */
void move_averages(pass *work, int32_t step, int column);

/* `rows` has a row of the group's values for each step. */
void take_values(const pass *work, int32_t step, int column, int32_t *rows);
void hand_over_values(const pass *work, int32_t step, int column, const int32_t *rows);

static inline int32_t stream_of(const lane *own) {
    return own->strip * own->block->count + own->rank;
}

INLINE int32_t ring_mask_of(const pass *work, int series) {
    return series == SERIES_E ? work->residual_mask : work->mask;
}

INLINE void widen_for(pass *work, vector magnitudes) {
    if (UNLIKELY(any(magnitudes > INT16_MAX)) && work->pair_shift) {
        widen_pass(work);
    }
}

INLINE int32_t *weights_at(const pass *work, int group, int input, int regime) {
    return work->weights +
           ((group * MOST_INPUTS + input) * FITTED_REGIMES + regime) * work->group_lanes;
}

INLINE int32_t *row_at(const pass *work, int series, int32_t step) {
    return work->window + series + ((uint32_t)step * work->width & ring_mask_of(work, series));
}

#endif
