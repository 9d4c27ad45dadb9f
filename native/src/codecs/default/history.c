/* Make room for a block's series, and move on from lead to lead. */
#include "codecs/default/history.h"

int start_history(sample_history *history, const predicted_leads *block) {
    *history = (sample_history){.block = block, .rank = -1};
    history->averages = measure_averages(block, 0, block->frames);
    int32_t **series[] = {&history->own.differences,
                          &history->own.residuals,
                          &history->own.template,
                          &history->earlier.differences,
                          &history->earlier.residuals,
                          &history->earlier.template,
                          &history->mains,
                          &history->beat_magnitude,
                          &history->lead_magnitude};
    /* An odd number of cache lines, so that the series do not evict one another. */
    size_t count = sizeof series / sizeof *series,
           pitch = (size_t)((block->frames + 2 * MARGIN + 15) / 16 | 1) * 16;
    size_t cleared =
        count * pitch + MARGIN + (size_t)(block->frames + LANES) * (block->count - 1) + LANES;
    int32_t *next = allocate_aligned((cleared + averages_room(&history->averages)) * sizeof *next,
                                     &history->memory);
    if (!next) {
        return 0;
    }
    memset(next, 0, cleared * sizeof *next);
    for (size_t i = 0; i < count; i++) {
        *series[i] = next + i * pitch + MARGIN;
    }
    history->cross_residuals = next + count * pitch + MARGIN;
    history->averages_room = next + cleared;
    return 1;
}

/* Make the current lead the earlier one. */
static void finish_lead(sample_history *history) {
    const lead_series done = history->own;
    int32_t frames = history->block->frames, rank = history->rank;
    size_t pitch = (size_t)history->block->count - 1;
    for (int32_t t = 0; t < frames; t += LANES) {
        const int32_t *at = done.residuals + t;
        vector own =
            (magnitude(load(at - 1)) + 2 * magnitude(load(at)) + magnitude(load(at + 1))) >> 2;
        store(history->lead_magnitude + t,
              rank ? (own + load(history->lead_magnitude + t)) >> 1 : own);
    }
    history->lead_magnitude[frames] = 0;
    for (int32_t t = 0; t < frames; t++) {
        history->cross_residuals[t * pitch + rank] = done.residuals[t];
    }
    history->own = history->earlier;
    history->earlier = done;
}

int start_next_lead(sample_history *history) {
    if (history->rank >= 0) {
        finish_lead(history);
    }
    history->lead = &history->block->leads[++history->rank];
    start_averages(&history->averages, history->lead, history->averages_room);
    history->bins = measure_bins(history->lead);
    free(history->bins_memory);
    history->bins_memory = malloc(bin_room(&history->bins) * sizeof(int32_t));
    if (history->bins_memory) {
        fill_bins(&history->bins, history->lead, history->bins_memory);
    }
    return history->bins_memory != NULL;
}
