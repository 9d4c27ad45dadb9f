/* Decode blocks of `default`: step 4 of default.md, "Samples", and the passes over all strips. */
#include "codecs/default/interleaved.h"

/* The position on the axis that the state points to, nearly. */
INLINE vector guess_position(const lane_group *group, const sample *now) {
    vector distance =
        group->quantile * (now->scale >> now->dropped_bits) >> (12 - now->dropped_bits);
    return minimum(maximum(now->prediction + distance, splat(0)), group->last_position);
}

/* `value_near` and `bin_of` in one look-up. */
INLINE void find_bin(const pass *work, const lane_group *group, sample *now, vector position) {
    if (!group->has_bins) {
        now->value = position >> 6;
        now->start = position & -64;
        now->end = now->start + 64;
        return;
    }
    vector inside = position - 64 * group->first_bin;
    vector outside =
        (minimum(inside, splat(0)) + maximum(inside - (group->bins_length - 64), splat(0))) & -64;
    vector number = (inside - outside) >> group->cell_bits;
    vector cell = gather(work->bin_tables, group->cells + number);
    vector edge =
        (number << group->cell_bits) + outside + 64 * group->first_bin + (cell >> 10 & 1023);
    vector below = edge > position;
    vector root = choose(below, cell >> 5, cell) & 31, width = multiply_pairs(root, root);
    now->value = group->first_bin + (outside >> 6) + 1 + (cell >> 20) + below;
    now->start = edge - (width & below);
    now->end = now->start + width;
    /* Where all of a lead's bins are empty, the last position lies before the first bin. */
    now->value = maximum(now->value, splat(0));
    now->start = maximum(now->start, splat(0));
}

/* Move one lane to a value, and return the value's interval. */
static interval try_value(const lane *own, sample *now, int at, int32_t value) {
    value_bin bin = bin_of(&own->bins, value);
    int32_t prediction = now->prediction[at], scale = now->scale[at],
            inverse_scale = now->inverse_scale[at];
    int32_t low = now->positions[0][at] =
        lookup_position(bin.start - prediction, scale, inverse_scale);
    int32_t high = now->positions[1][at] =
        lookup_position(bin.end - prediction, scale, inverse_scale);
    now->value[at] = value;
    now->start[at] = bin.start;
    now->end[at] = bin.end;
    return look_up(own->tables->cdf, value ? low : 0,
                   value < own->lead->max_value ? high : LAST_POSITION, 1);
}

/* Read the value of a lane whose guess was wrong. */
__attribute__((noinline)) static void search_value(lane *own, sample *now, int at) {
    int32_t target = peek(&own->stream), max_value = own->lead->max_value;
    if (target >= ESCAPE) {
        int32_t value = escaped_value(&own->stream, max_value);
        try_value(own, now, at, value);
        consume(&own->stream, raw_interval(value, max_value));
        return;
    }
    value_search search = {.value = now->value[at], .high = max_value};
    interval symbol = try_value(own, now, at, search.value);
    while (target < symbol.low || target >= symbol.high) {
        search_on(&search, target < symbol.low);
        symbol = try_value(own, now, at, search.value);
    }
    consume(&own->stream, symbol);
}

/* Check each guess and consume it. This goes lane by lane: vector look-ups are no quicker, and
 * the scalar units have nothing else to do. */
INLINE void check_guesses(lane_group *group, sample *now, const cdf_positions *guess,
                          unsigned active, unsigned wide) {
    lane *own = group->lanes;
    UNROLLED for (int at = 0; at < LANES; at++, own++) {
        if (active >> at & 1) {
            const distribution *tables = own->tables;
            interval symbol = look_up(tables->cdf, guess->low[at], guess->high[at], wide);
            if (UNLIKELY((uint32_t)(peek(&own->stream) - symbol.low) >=
                         (uint32_t)(symbol.high - symbol.low))) {
                search_value(own, now, at);
            } else {
                consume(&own->stream, symbol);
            }
            group->quantile[at] = quantile_of(tables, peek(&own->stream));
        }
    }
}

__attribute__((noinline)) static void read_values(lane_group *group, sample *now,
                                                  const cdf_positions *guess) {
    enum { ALL = (1 << LANES) - 1 };
    if (guess->wide) {
        check_guesses(group, now, guess, guess->active, 1);
    } else if (guess->active == ALL) {
        check_guesses(group, now, guess, ALL, 0);
    } else {
        check_guesses(group, now, guess, guess->active, 0);
    }
}

static void hand_over_values(int32_t step, const lane_group *group) {
    square values;
    transpose((const int32_t *)group->values, LANES, (int32_t *)values.rows, LANES);
    for (int at = 0; at < group->count; at++) {
        int32_t frames = frames_from(step, group, at), frame = step - group->delay[at];
        if (frames == LANES) {
            store(group->lanes[at].values + frame, values.rows[at]);
        } else if (frames) {
            memcpy(group->lanes[at].values + frame, &values.rows[at], frames * sizeof(int32_t));
        }
    }
}

INLINE void decode_steps(pass *work, int32_t first, lane_group *groups, int count) {
    for (int32_t step = first; step < first + LANES; step++) {
        const step_rows rows = rows_around(work, step, groups);
        sample now[2];
        cdf_positions guesses[2];
        EACH(g) {
            find_regime(&rows, g, &groups[g], &now[g]);
            find_scale(&rows, g, &groups[g], &now[g]);
        }
        predict(work, step, groups, now, count);
        EACH(g) { find_bin(work, &groups[g], &now[g], guess_position(&groups[g], &now[g])); }
        EACH(g) {
            find_positions(&now[g]);
            guesses[g] = positions_with_tails(&groups[g], &now[g]);
        }
        EACH(g) {
            read_values(&groups[g], &now[g], &guesses[g]);
            groups[g].values[step - first] = now[g].value;
            update(work, &rows, g, &groups[g], &now[g]);
        }
        EACH(g) { take_gradient_step(step, &groups[g], &now[g]); }
    }
    EACH(g) { hand_over_values(first, &groups[g]); }
}

static void decode_one(pass *work, int32_t step, lane_group *groups) {
    decode_steps(work, step, groups, 1);
}

static void decode_two(pass *work, int32_t step, lane_group *groups) {
    decode_steps(work, step, groups, 2);
}

/* Return 0 if memory ran out. */
static int decode_strips(const strip *strips, size_t count, distribution_cache *cache) {
    int enough = 1;
    for (size_t done = 0, taken = 0; enough && done < count; done += taken) {
        pass work;
        taken = strips_in_pass(strips + done, count - done);
        enough = start_pass(&work, strips + done, taken, cache);
        if (enough) {
            run_pass(&work, decode_one, decode_two);
            for (const lane *own = work.lanes; own < work.lanes + work.lane_count; own++) {
                own->block->streams[own->strip * own->block->count + own->rank] = own->stream;
            }
        }
        end_pass(&work);
    }
    return enough;
}

enum { BATCH = 8 };

static void decode_batch(ecgz_block *blocks, size_t count, distribution_cache *cache) {
    block_parameters parameters[BATCH];
    strip strips[BATCH * MOST_STRIPS];
    size_t strip_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (read_parameters(&blocks[i], 0, &parameters[i])) {
            for (int32_t number = 0; number < parameters[i].design.strips; number++) {
                strips[strip_count++] = (strip){&parameters[i].predicted, number};
            }
        }
    }
    int enough = cache && decode_strips(strips, strip_count, cache);
    for (size_t i = 0; i < count; i++) {
        if (!enough) {
            out_of_memory(&blocks[i]);
        }
        finish_block(&blocks[i], &parameters[i]);
        free_parameters(&blocks[i], &parameters[i]);
    }
}

ECGZ_API void ECGZ_ON_PATH(ecgz_decode_default)(ecgz_block *blocks, size_t count) {
    distribution_cache *cache = new_distribution_cache();
    for (size_t done = 0; done < count; done += BATCH) {
        decode_batch(blocks + done, count - done < BATCH ? count - done : BATCH, cache);
    }
    free(cache);
}
