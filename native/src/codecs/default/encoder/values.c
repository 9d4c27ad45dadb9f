/* Write the streams of `default`. A pass notes where each value lies on its CDF, and then the
 * streams are written from the last value back. */
#include "codecs/default/interleaved.h"

/* `bin_of` for each lane. */
INLINE void place_value(const pass *work, const lane_group *group, sample *now, vector value) {
    vector entry = splat(64);
    if (group->has_bins) {
        vector number = minimum(maximum(value - group->first_bin, splat(0)), group->last_bin);
        entry = gather(work->bin_tables, group->entries + number);
    }
    now->value = value;
    now->start = 64 * value + (entry >> 10);
    now->end = now->start + (entry & 1023);
}

/* A step's row has only the lanes in use, so the next overwrites the rest. Idle lanes get -1. */
INLINE void note_positions(int32_t step, const lane_group *group, const sample *now) {
    intervals found = positions_with_tails(group, now);
    size_t row = (size_t)(step - group->first_step) * group->count;
    store(group->positions[0] + row, found.low | now->idle);
    store(group->positions[1] + row, found.high);
}

INLINE void encode_steps(pass *work, int32_t first, lane_group *groups, int count) {
    EACH(g) { take_values(work, first, groups[g].column, (int32_t *)groups[g].values); }
    for (int32_t step = first; step < first + STEPS; step++) {
        const step_rows rows = rows_around(work, step, groups);
        sample now[2];
        EACH(g) {
            find_regime(&rows, g, &groups[g], &now[g]);
            find_scale(&rows, g, &groups[g], &now[g]);
            place_value(work, &groups[g], &now[g], groups[g].values[step - first]);
        }
        predict(work, step, groups, now, count);
        EACH(g) {
            update(work, &rows, g, &groups[g], &now[g]);
            find_positions(&now[g]);
            note_positions(step, &groups[g], &now[g]);
        }
        EACH(g) { take_gradient_step(work, step, &groups[g], &now[g]); }
    }
}

static void encode_one(pass *work, int32_t step, lane_group *groups) {
    encode_steps(work, step, groups, 1);
}

/* The lanes take turns, so that none waits for its division. */
static void write_group(const lane_group *group, const stream_room *room) {
    const int32_t count = group->count;
    rans_writer writers[LANES];
    const int32_t *cdfs[LANES];
    for (int at = 0; at < count; at++) {
        writers[at] = start_writer(room, stream_of(&group->lanes[at]));
        cdfs[at] = group->lanes[at].tables->cdf;
    }
    for (int32_t step = group->end_step - 1; step >= group->first_step; step--) {
        size_t row = (size_t)(step - group->first_step) * count;
        const int32_t *lows = group->positions[0] + row, *highs = group->positions[1] + row;
        for (int at = 0; at < count; at++) {
            int32_t low = lows[at], high = highs[at];
            if (UNLIKELY(low < 0)) {
                continue;
            }
            interval symbol = look_up(cdfs[at], low, high, UNLIKELY((low | high) & 15));
            if (UNLIKELY(symbol.low == symbol.high)) {
                const lane *own = &group->lanes[at];
                push_symbol(&writers[at], raw_interval(own->values[step - group->delay[at]],
                                                       own->lead->max_value));
                symbol = (interval){ESCAPE, TOTAL_FREQUENCY};
            }
            push_symbol(&writers[at], symbol);
        }
    }
    for (int at = 0; at < count; at++) {
        finish_writer(room, stream_of(&group->lanes[at]), writers[at]);
    }
}

static size_t positions_room(const lane_group *group) {
    return (size_t)(group->end_step - group->first_step + LANES) * group->count + LANES;
}

/* Return 0 if memory ran out. */
static int write_pass(pass *work, lane_group *groups, const stream_room *room) {
    lane_group *end = groups + work->group_count;
    size_t integers = 1;
    for (const lane_group *group = groups; group < end; group++) {
        integers += 2 * positions_room(group);
    }
    int32_t *positions = malloc(integers * sizeof *positions), *next = positions;
    if (!positions) {
        return 0;
    }
    for (lane_group *group = groups; group < end; group++) {
        group->positions[0] = next;
        group->positions[1] = next + positions_room(group);
        next += 2 * positions_room(group);
    }
    run_pass(work, groups, encode_one, NULL);
    for (const lane_group *group = groups; group < end; group++) {
        write_group(group, room);
    }
    free(positions);
    return 1;
}

/* The other arguments make a `stream_room`. Return 0 if memory ran out. */
ECGZ_API int ECGZ_ON_PATH(ecgz_encode_default)(const predicted_leads *block, uint8_t *rows,
                                               int32_t pitch, int32_t *starts) {
    const stream_room room = {rows, pitch, starts};
    strip strips[MOST_STRIPS];
    size_t count = (size_t)block->design->strips;
    for (size_t i = 0; i < count; i++) {
        strips[i] = (strip){block, (int32_t)i};
    }
    distribution_cache *cache = new_distribution_cache();
    int enough = cache != NULL;
    for (size_t done = 0, taken = 0; enough && done < count; done += taken) {
        pass work;
        taken = strips_in_pass(strips + done, count - done, LANES);
        void *memory = NULL;
        lane_group *groups = start_pass(&work, strips + done, taken, LANES, cache)
                                 ? new_groups(&work, &memory)
                                 : NULL;
        enough = groups && write_pass(&work, groups, &room);
        free(memory);
        end_pass(&work);
    }
    free(cache);
    return enough;
}
