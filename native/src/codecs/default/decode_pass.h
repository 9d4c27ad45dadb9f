/* Decode the strips of one pass: step 4 of default.md, "Samples". */
#ifndef ECGZ_DEFAULT_DECODE_PASS_H
#define ECGZ_DEFAULT_DECODE_PASS_H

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

/* Return the interval of the value in a lane whose guess was wrong. */
static interval search_value(lane_group *group, sample *now, int at) {
    const lane *own = &group->lanes[at];
    int32_t target = peek_lanes(&group->streams)[at], max_value = own->lead->max_value;
    if (target >= ESCAPE) {
        const intervals escapes = {splat(ESCAPE), splat(TOTAL_FREQUENCY)};
        consume_lanes(&group->streams, or_nothing(LANE_NUMBERS != at, escapes));
        int32_t value = raw_value(peek_lanes(&group->streams)[at], max_value);
        try_value(own, now, at, value);
        return raw_interval(value, max_value);
    }
    value_search search = {.value = now->value[at], .high = max_value};
    interval symbol = try_value(own, now, at, search.value);
    while (target < symbol.low || target >= symbol.high) {
        search_on(&search, target < symbol.low);
        symbol = try_value(own, now, at, search.value);
    }
    return symbol;
}

__attribute__((noinline)) static void mend_guesses(lane_group *group, sample *now,
                                                   intervals *symbols, unsigned wrong) {
    for (; wrong; wrong &= wrong - 1) {
        int at = __builtin_ctz(wrong);
        interval found = search_value(group, now, at);
        symbols->low[at] = found.low, symbols->high[at] = found.high;
    }
}

INLINE void find_quantiles(const pass *work, lane_group *group) {
    vector places = 2 * group->tables + (peek_lanes(&group->streams) >> QUANTILE_BITS);
    group->quantile = gather_shorts(work->tables->quantile, places);
}

/* Check each lane's guess, and consume its value. */
INLINE void read_values(const pass *work, lane_group *group, sample *now, intervals symbols) {
    vector target = peek_lanes(&group->streams);
    unsigned wrong = lane_bits((symbols.low > target) | ~(symbols.high > target));
    if (UNLIKELY(wrong)) {
        intervals mended = symbols;
        mend_guesses(group, now, &mended, wrong);
        symbols = mended;
    }
    consume_lanes(&group->streams, symbols);
    find_quantiles(work, group);
}

INLINE void decode_steps(pass *work, int32_t first, lane_group *groups, int count) {
    for (int32_t step = first; step < first + STEPS; step++) {
        const step_rows rows = rows_around(work, step, groups);
        sample now[2];
        intervals guesses[2];
        EACH(g) {
            if (step % 4 == 0) {
                fetch_words(&groups[g].streams);
            }
            find_regime(&rows, g, &groups[g], &now[g]);
            find_scale(&rows, g, &groups[g], &now[g]);
        }
        predict(work, step, groups, now, count);
        EACH(g) { find_bin(work, &groups[g], &now[g], guess_position(&groups[g], &now[g])); }
        EACH(g) {
            find_positions(&now[g]);
            intervals positions = positions_with_tails(&groups[g], &now[g]);
            guesses[g] = or_nothing(
                now[g].idle, look_up_lanes(work->tables->cdf, &groups[g], &now[g], positions));
        }
        EACH(g) {
            read_values(work, &groups[g], &now[g], guesses[g]);
            groups[g].values[step - first] = now[g].value;
            update(work, &rows, g, &groups[g], &now[g]);
        }
        EACH(g) { take_gradient_step(work, step, &groups[g], &now[g]); }
    }
    EACH(g) {
        for (int at = 0; at < groups[g].count; at += STEPS) {
            hand_over_values(work, first, groups[g].column + at, (int32_t *)groups[g].values + at);
        }
    }
}

static void decode_one(pass *work, int32_t step, lane_group *groups) {
    decode_steps(work, step, groups, 1);
}

static void decode_two(pass *work, int32_t step, lane_group *groups) {
    decode_steps(work, step, groups, 2);
}

/* A value and its escape take a word each at most. */
static int32_t usable_words(const lane *own) {
    size_t count = own->block->streams[stream_of(own)].count, most = (size_t)2 * own->frames;
    return (int32_t)(count < most ? count : most);
}

/* Copy the lanes' streams to one place, where an integer reaches every word. Return it, or NULL. */
static int32_t *start_streams(const pass *work, lane_group *groups) {
    size_t room = 1;
    for (int column = 0; column < work->lane_count; column++) {
        room += (size_t)usable_words(&work->lanes[column]) + 1;
    }
    int32_t *words = malloc(room * sizeof *words), end = 0;
    for (int column = 0; words && column < work->lane_count; column++) {
        const lane *own = &work->lanes[column];
        const rans_stream stream = own->block->streams[stream_of(own)];
        stream_lanes *streams = &groups[column / LANES].streams;
        int at = column % LANES;
        streams->words = words;
        streams->low[at] = (int32_t)stream.state, streams->high[at] = (int32_t)(stream.state >> 32);
        streams->next[at] = end;
        for (size_t i = 0, count = (size_t)usable_words(own); i < count; i++) {
            words[end++] = (int32_t)little_endian_word(stream.words + 4 * i);
        }
        streams->end[at] = end;
        words[end++] = 0;
        find_quantiles(work, &groups[column / LANES]);
    }
    return words;
}

static void end_streams(const pass *work, const lane_group *groups) {
    for (int column = 0; column < work->lane_count; column++) {
        const lane *own = &work->lanes[column];
        rans_stream *stream = &own->block->streams[stream_of(own)];
        const stream_lanes *streams = &groups[column / LANES].streams;
        int at = column % LANES;
        stream->state = (uint64_t)streams->high[at] << 32 | (uint32_t)streams->low[at];
        int32_t start = streams->end[at] - usable_words(own);
        stream->position = (size_t)streams->next[at] - (size_t)start;
    }
}

/* Return 0 if memory ran out. */
static int decode_pass(const strip *strips, size_t count, distribution_cache *cache) {
    pass work;
    void *memory = NULL;
    lane_group *groups =
        start_pass(&work, strips, count, LANES, cache) ? new_groups(&work, &memory) : NULL;
    int32_t *words = groups ? start_streams(&work, groups) : NULL;
    int enough = words != NULL;
    if (enough) {
        run_pass(&work, groups, decode_one, decode_two);
        end_streams(&work, groups);
    }
    free(words);
    free(memory);
    end_pass(&work);
    return enough;
}

/* The same with sixteen lanes, which only AVX-512 has. */
int ecgz_default_decode_wide_pass(const strip *strips, size_t count, distribution_cache *cache);

#endif
