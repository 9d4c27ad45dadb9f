/* Turn the residuals of several pieces into samples, in place.
 *
 * A difference is predicted from the one before it, so vector lanes hold different leads, of any of
 * the pieces. Each lead moves on a tile at a time, and stays behind its references. */
#include "codecs/fast/prediction.h"

#if SIDE_BY_SIDE

enum {
    FEWEST_FRAMES = 24,             /* Fewer do not repay the setting up of lanes. */
    WEIGHT_VECTORS = 56,            /* REGIMES * TAPS, rounded up to whole transposes. */
    HISTORY = 16,                   /* ORDER, likewise. */
    REFERENCE_FRAMES = TILE + LANES /* TILE + REFERENCE_TAPS - 1, likewise. */
};

static void restore_differences(const lead_tile *tile) {
    serial_tile fixed;
    serial_state state = start_serial(&fixed, tile);
    int32_t *samples = start_of(tile);
    for (int t = 0; t < tile->count; t++) {
        samples[t] = next_sample(&state, &fixed, t, samples[t], 2);
    }
    lead_of(tile)->activity = state.activity;
}

static inline vector magnitude(vector lanes) { return (vector)_mm256_abs_epi32((__m256i)lanes); }

/* Each lane holds two signed 16-bit numbers: low * low + high * high. */
static inline vector multiply_pairs(vector a, vector b) {
    return (vector)_mm256_madd_epi16((__m256i)a, (__m256i)b);
}

SPECIALISED void transpose(vector rows[LANES]) {
    vector twos[LANES], fours[LANES];
    UNROLLED for (int i = 0; i < LANES; i += 2) {
        twos[i] = SHUFFLE(rows[i], rows[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        twos[i + 1] = SHUFFLE(rows[i], rows[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    UNROLLED for (int i = 0; i < LANES; i += 2) {
        int from = (i & 4) + (i & 2) / 2;
        fours[i] = SHUFFLE(twos[from], twos[from + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        fours[i + 1] = SHUFFLE(twos[from], twos[from + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    UNROLLED for (int i = 0; i < 4; i++) {
        rows[i] = SHUFFLE(fours[i], fours[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        rows[i + 4] = SHUFFLE(fours[i], fours[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

/* Tiles of difference leads, one a lane. Differences and weights are held as pairs of 16 bits,
 * which halves the multiplications. An item of a series has one difference in its low half and the
 * next in its high. */
typedef struct {
    vector weights[WEIGHT_VECTORS];
    vector own[HISTORY + TILE];
    vector references[2][REFERENCE_FRAMES];
    vector values[TILE]; /* Residuals, and then samples. */
    vector shift, low_threshold, high_threshold, activity, sample;
    vector range; /* Above 0xFFFF in a lane where something did not fit, which voids its result. */
} lane_tiles;

/* series[t][lane] = rows[lane][t], with `count` rounded up to whole vectors. */
static void gather(vector *series, int32_t *const rows[LANES], int count) {
    for (int t = 0; t < count; t += LANES) {
        vector square[LANES];
        UNROLLED for (int i = 0; i < LANES; i++) { square[i] = load(rows[i] + t); }
        transpose(square);
        UNROLLED for (int i = 0; i < LANES; i++) { series[t + i] = square[i]; }
    }
}

static void scatter(const vector *series, int32_t *const rows[LANES], int count) {
    for (int t = 0; t < count; t += LANES) {
        vector square[LANES];
        UNROLLED for (int i = 0; i < LANES; i++) { square[i] = series[t + i]; }
        transpose(square);
        UNROLLED for (int i = 0; i < LANES; i++) { store(rows[i] + t, square[i]); }
    }
}

/* Gather `count` numbers a lane as `count` - 1 pairs, and return their range. */
static vector gather_pairs(vector *series, int32_t *const rows[LANES], int count) {
    gather(series, rows, count);
    vector range = series[0] + 0x8000;
    for (int t = 0; t + 1 < count; t++) {
        range |= series[t + 1] + 0x8000;
        series[t] = (series[t] & 0xFFFF) | series[t + 1] << 16;
    }
    return range;
}

/* Lanes beyond `count` repeat the first tile. */
static void fill_lanes(lane_tiles *lanes, const lead_tile *tiles, int count, int references) {
    int32_t copies[LANES][REFERENCE_FRAMES], *rows[LANES], *residuals[LANES];
    int frames = tiles->count;
    for (int i = 0; i < LANES; i++) {
        const lead_tile *tile = &tiles[i < count ? i : 0];
        const fast_lead *lead = lead_of(tile);
        rows[i] = copies[tile - tiles];
        residuals[i] = start_of(tile);
        lanes->shift[i] = lead->shift;
        lanes->low_threshold[i] = clamp(threshold(lead, 1));
        lanes->high_threshold[i] = clamp(threshold(lead, 2));
        lanes->activity[i] = clamp(lead->activity);
        lanes->sample[i] = sample_before(tile);
        memcpy(rows[i], lead->weights, sizeof lead->weights);
    }
    gather(lanes->values, residuals, frames);
    lanes->range = lanes->activity >> 14 | gather_pairs(lanes->weights, rows, REGIMES * TAPS);
    for (int i = 0; i < count; i++) {
        copy_own_past(&tiles[i], rows[i]);
    }
    lanes->range |= gather_pairs(lanes->own, rows, ORDER);
    for (int which = 0; which < references; which++) {
        for (int i = 0; i < count; i++) {
            copy_reference(&tiles[i], which, rows[i]);
        }
        lanes->range |= gather_pairs(lanes->references[which], rows, frames + REFERENCE_TAPS - 1);
    }
}

/* `restore_differences` in every lane, for leads with at most so many regimes and references. */
SPECIALISED void predict_lanes(lane_tiles *lanes, int frames, int regimes, int references) {
    vector activity = lanes->activity, sample = lanes->sample, range = lanes->range;
    vector newest = lanes->own[ORDER - 2];
    for (int t = 0; t < frames; t++) {
        vector active = above(activity, lanes->low_threshold);
        vector busy = above(activity, lanes->high_threshold);
        vector prediction = {0};
        UNROLLED for (int tap = ORDER + references * REFERENCE_TAPS - 2; tap >= 0; tap -= 2) {
            /* The newest differences come last, so that the other products need not wait. */
            int at = tap < ORDER ? ORDER - 2 - tap : tap, across = at - ORDER;
            vector weights = choose(active, lanes->weights[TAPS + at], lanes->weights[at]);
            weights = regimes > 2 ? choose(busy, lanes->weights[2 * TAPS + at], weights) : weights;
            vector differences = across >= 0 ? lanes->references[across / 4][t + across % 4]
                                 : tap       ? lanes->own[t + at]
                                             : newest;
            prediction += multiply_pairs(weights, differences);
        }
        activity += 8 * magnitude(SHIFT_DOWN(newest << 16, 16)) - (activity >> 2);
        vector difference = add_residuals(lanes->values[t], prediction, lanes->shift);
        lanes->own[ORDER - 1 + t] = newest = newest >> 16 | difference << 16;
        lanes->values[t] = sample += difference;
        range |= difference + 0x8000;
    }
    lanes->activity = activity;
    lanes->range = range;
}

SPECIALISED void predict_with(lane_tiles *lanes, int frames, int regimes, int references) {
    if (references == 0) {
        predict_lanes(lanes, frames, regimes, 0);
    } else if (references == 1) {
        predict_lanes(lanes, frames, regimes, 1);
    } else {
        predict_lanes(lanes, frames, regimes, 2);
    }
}

/* Restore up to LANES tiles of difference leads, as far as the shortest has whole vectors. */
static void restore_side_by_side(lead_tile *tiles, int count) {
    int frames = TILE, regimes = 0, references = 0;
    for (int i = 0; i < count; i++) {
        const fast_lead *lead = lead_of(&tiles[i]);
        int own = lead->references[1] ? 2 : lead->references[0] > 0;
        frames = tiles[i].count < frames ? tiles[i].count / LANES * LANES : frames;
        regimes = lead->regimes > regimes ? lead->regimes : regimes;
        references = own > references ? own : references;
    }
    for (int i = 0; i < count; i++) {
        tiles[i].count = frames;
    }
    lane_tiles lanes;
    fill_lanes(&lanes, tiles, count, references);
    if (regimes > 2) {
        predict_with(&lanes, frames, 3, references);
    } else {
        predict_with(&lanes, frames, 2, references);
    }
    int32_t unused[TILE], *rows[LANES];
    for (int i = 0; i < LANES; i++) {
        rows[i] = i < count && lanes.range[i] <= 0xFFFF ? start_of(&tiles[i]) : unused;
    }
    scatter(lanes.values, rows, frames);
    for (int i = 0; i < count; i++) {
        if (rows[i] == unused) {
            restore_differences(&tiles[i]);
        } else {
            lead_of(&tiles[i])->activity = lanes.activity[i];
        }
        lead_of(&tiles[i])->restored += frames;
    }
}

/* The frames that a lead can restore next. A difference lead needs its references a frame ahead. */
static lead_tile next_tile(const fast_piece *piece, int index) {
    const fast_lead *lead = &piece->leads[index];
    int start = lead->restored, stop = piece->frames;
    for (int which = 0; which < 2; which++) {
        int known = lead->references[which] ? lead[-lead->references[which]].restored : stop;
        known -= known < piece->frames && lead->mode == MODE_DIFFERENCE;
        stop = known < stop ? known : stop;
    }
    int count = stop < piece->frames && stop - start < TILE / 2 ? 0 : stop - start;
    count = count > TILE && lead->mode == MODE_DIFFERENCE ? TILE : count;
    return (lead_tile){piece, index, start, count};
}

/* Tiles that wait for the lanes to fill. */
typedef struct {
    lead_tile tiles[LANES];
    int count;
} tile_queue;

static void flush(tile_queue *queue) {
    restore_side_by_side(queue->tiles, queue->count);
    queue->count = 0;
}

/* Restore or queue a lead's next tile. Returns whether the lead has any frames left. */
static bool advance(tile_queue *queue, const fast_piece *piece, int index) {
    fast_lead *lead = &piece->leads[index];
    if (queue->count && lead_of(queue->tiles) == lead) {
        flush(queue); /* Every other lead has had its turn. */
    }
    lead_tile tile = next_tile(piece, index);
    if (lead->mode == MODE_DIFFERENCE && tile.count >= FEWEST_FRAMES) {
        queue->tiles[queue->count++] = tile;
        if (queue->count == LANES) {
            flush(queue);
        }
    } else if (tile.count) {
        (lead->mode == MODE_DIFFERENCE ? restore_differences : restore_derived)(&tile);
        lead->restored += tile.count;
    }
    return lead->restored < piece->frames;
}

void ECGZ_ON_PATH(ecgz_fast_restore_samples)(const fast_piece *pieces, size_t count) {
    for (const fast_piece *piece = pieces; piece < pieces + count; piece++) {
        for (fast_lead *lead = piece->leads; lead < piece->leads + piece->lead_count; lead++) {
            lead->restored = lead->mode == MODE_VERBATIM ? piece->frames : 0;
        }
    }
    tile_queue queue = {.count = 0};
    for (bool unfinished = true; unfinished;) {
        unfinished = false;
        for (const fast_piece *piece = pieces; piece < pieces + count; piece++) {
            for (int index = 0; index < piece->lead_count && !piece->refusal; index++) {
                unfinished |= advance(&queue, piece, index);
            }
        }
    }
}

#endif
