/* The work of a pass that runs along each lane's frames, between two transpositions: each lane has
 * its own lag, and its own row of values. Here LANES is STEPS. */
#include "codecs/default/pass.h"

typedef struct {
    vector rows[LANES];
} square;

INLINE void from_window(const pass *work, int series, int32_t step, int column, square *to) {
    transpose(row_at(work, series, step) + column, (size_t)work->width, (int32_t *)to->rows, LANES);
}

INLINE void to_window(const pass *work, int series, int32_t step, int column, const square *from) {
    transpose((const int32_t *)from->rows, LANES, row_at(work, series, step) + column,
              (size_t)work->width);
}

INLINE void pair_rows(const pass *work, int series, int32_t step, int column) {
    vector before = load(row_at(work, series, step - 1) + column) >> 16;
    int32_t *row = row_at(work, series, step) + column, width = work->width;
    UNROLLED for (int i = 0; i < LANES; i++, row += width) {
        vector plain = load(row);
        store(row, pair_up(plain, before));
        before = plain;
    }
}

INLINE int32_t frame_at(const lane *own, int32_t step) { return step - STEPS * own->rank; }

INLINE int has_frame(const lane *own, int32_t frame) {
    return (uint32_t)frame < (uint32_t)own->frames;
}

INLINE void absorb_lanes(const pass *work, int32_t step, int column) {
    square differences, residuals;
    from_window(work, SERIES_D, step, column, &differences);
    from_window(work, SERIES_E, step, column, &residuals);
    const vector shift = splat(work->pair_shift);
    const lane *own = &work->lanes[column];
    for (int at = 0; at < LANES; at++, own++) {
        if (has_frame(own, frame_at(own, step)) && has_frame(own, frame_at(own, step + LANES))) {
            absorb(&own->averages, frame_at(own, step), differences.rows[at] >> shift,
                   residuals.rows[at] >> shift);
        }
    }
}

void move_averages(pass *work, int32_t step, int column) {
    absorb_lanes(work, step - LANES, column);
    square templates, magnitudes, mains;
    vector largest = {0};
    const lane *own = &work->lanes[column];
    for (int at = 0; at < LANES; at++, own++) {
        recalled next = {{0}, {0}, {0}};
        if (has_frame(own, frame_at(own, step))) {
            next = recall(&own->averages, frame_at(own, step) + LANES);
            largest |= magnitude(next.template) | magnitude(next.mains);
        }
        templates.rows[at] = next.template;
        magnitudes.rows[at] = next.beat_magnitude;
        mains.rows[at] = next.mains;
    }
    widen_for(work, largest);
    to_window(work, SERIES_T, step + LANES, column, &templates);
    to_window(work, BEAT_MAGNITUDE, step + LANES, column, &magnitudes);
    to_window(work, SERIES_H, step + LANES, column, &mains);
    if (work->pair_shift) {
        pair_rows(work, SERIES_T, step + LANES, column);
        pair_rows(work, SERIES_H, step + LANES, column);
    }
}

/* How many of a lane's frames the LANES steps from `step` hold. */
INLINE size_t frames_from(const lane *own, int32_t step) {
    int32_t frame = frame_at(own, step);
    return frame < 0 ? 0 : (size_t)clamp(own->frames - frame, 0, LANES);
}

void take_values(const pass *work, int32_t step, int column, int32_t *rows) {
    square values;
    for (int at = 0; at < LANES; at++) {
        const lane *own = &work->lanes[column + at];
        size_t frames = frames_from(own, step);
        values.rows[at] = frames == LANES ? load(own->values + frame_at(own, step)) : splat(0);
        if (frames && frames < LANES) {
            memcpy(&values.rows[at], own->values + frame_at(own, step), frames * sizeof(int32_t));
        }
    }
    transpose((const int32_t *)values.rows, LANES, rows, (size_t)work->group_lanes);
}

void hand_over_values(const pass *work, int32_t step, int column, const int32_t *rows) {
    square values;
    transpose(rows, (size_t)work->group_lanes, (int32_t *)values.rows, LANES);
    for (int at = 0; at < LANES; at++) {
        const lane *own = &work->lanes[column + at];
        size_t frames = frames_from(own, step);
        if (frames == LANES) {
            store(own->values + frame_at(own, step), values.rows[at]);
        } else if (frames) {
            memcpy(own->values + frame_at(own, step), &values.rows[at], frames * sizeof(int32_t));
        }
    }
}
