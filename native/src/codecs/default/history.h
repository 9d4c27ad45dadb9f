/* The series of default.md, "Series", at their full length, for one lead after another in a block
 * of one strip. `max` codes from them, and the encoder fits weights to them. */
#ifndef ECGZ_DEFAULT_HISTORY_H
#define ECGZ_DEFAULT_HISTORY_H

#include "codecs/default/averages.h"
#include "codecs/default/bins.h"
#include "codecs/default/scale.h"

enum { MARGIN = 32 }; /* Zeros before each series, and room after it. */

typedef struct {
    int32_t *differences, *residuals, *template;
} lead_series;

typedef struct {
    lead_series own, earlier;
    int32_t *mains, *beat_magnitude, *lead_magnitude; /* The last is the earlier lead's. */
    int32_t *cross_residuals; /* Frame by frame, those of all leads that have one after them. */
    int32_t *averages_room;
    lead_averages averages;
    bin_table bins;
    const predicted_leads *block;
    const predictor *lead;
    int32_t rank;
    void *memory, *bins_memory;
} sample_history;

/* A row of inputs has eight for each group but the differences, and in each the oldest first. */
enum { ROW_DIFFERENCES = 24, ROW = ROW_DIFFERENCES + 8 * (GROUPS - 1) };

INLINE int row_position(int group, int age) { return ROW_DIFFERENCES + 8 * group - 1 - age; }

/* Put a regime's weights into a row of zeros. */
static inline void spread_weights(const predictor *lead, int regime, int32_t row[ROW]) {
    for (int group = 0; group < GROUPS; group++) {
        for (int age = 0; age < (group == DIFFERENCES ? MOST_TAPS : 8); age++) {
            row[row_position(group, age)] = lead->weights[regime][group][age];
        }
    }
}

/* Where the newest input of a group is at a frame. Older ones lie before it. */
INLINE const int32_t *newest_input(const sample_history *history, int group, int32_t frame) {
    switch (group) {
    case DIFFERENCES:
        return history->own.differences + frame - 1;
    case CROSS_RESIDUALS:
        return history->cross_residuals + (size_t)frame * (history->block->count - 1) +
               history->rank - 1;
    case CROSS_TEMPLATE:
        return history->earlier.template + frame + 1;
    case CROSS_DIFFERENCES:
        return history->earlier.differences + frame + 1;
    case MAINS:
        return history->mains + frame;
    default:
        return history->own.template + frame + 2;
    }
}

/* Call this before every LANES frames. */
INLINE void advance_averages(sample_history *history, int32_t frame) {
    /* The frames just before are left for the next call: their stores are still under way. */
    int32_t done = frame - 2 * LANES, ahead = frame + RING_TAIL - LANES;
    if (done >= 0) {
        absorb(&history->averages, done, load(history->own.differences + done),
               load(history->own.residuals + done));
    }
    recalled next = recall(&history->averages, ahead);
    store(history->own.template + ahead, next.template);
    store(history->beat_magnitude + ahead, next.beat_magnitude);
    store(history->mains + ahead, next.mains);
}

#define start_history ECGZ_ON_PATH(ecgz_default_start_history)
#define start_next_lead ECGZ_ON_PATH(ecgz_default_start_next_lead)

/* These return 0 if memory ran out. Either way, call `end_history`. */
int start_history(sample_history *history, const predicted_leads *block);
int start_next_lead(sample_history *history);

static inline void end_history(sample_history *history) {
    free(history->memory);
    free(history->bins_memory);
}

#endif
