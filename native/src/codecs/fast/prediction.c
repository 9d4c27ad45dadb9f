/* Turn residuals into samples, in place (spec/codecs/fast.md, "A difference lead", "A derived
 * lead").
 *
 * A difference is predicted from the one before it, so vector lanes hold different leads, of any of
 * the pieces. Each lead moves on a tile at a time, and stays behind its references. */
#include "codecs/fast/piece.h"

enum {
    FEWEST_FRAMES = 24,             /* Fewer do not repay the setting up of lanes. */
    WEIGHT_VECTORS = 56,            /* REGIMES * TAPS, rounded up to whole transposes. */
    HISTORY = 16,                   /* ORDER, likewise. */
    REFERENCE_FRAMES = TILE + LANES /* TILE + REFERENCE_TAPS - 1, likewise. */
};

static int32_t sample_before(const lead_tile *tile) {
    return tile->start ? start_of(tile)[-1] : lead_of(tile)->last_sample;
}

static void copy_own_past(const lead_tile *tile, int32_t *differences) {
    copy_differences(tile->piece, tile->lead, tile->start - ORDER, tile->start, differences);
}

SPECIALISED uint32_t dot(const int32_t *weights, const int32_t *differences, int count) {
    uint32_t total = 0;
    UNROLLED for (int tap = 0; tap < count; tap++) {
        total += (uint32_t)weights[tap] * differences[tap];
    }
    return total;
}

/* Restore a tile of a difference lead, as the spec states it. */
static void restore_differences(const lead_tile *tile) {
    fast_lead *lead = lead_of(tile);
    int32_t own[ORDER + TILE], first[REFERENCE_FRAMES], second[REFERENCE_FRAMES];
    copy_own_past(tile, own);
    copy_reference(tile, 0, first);
    copy_reference(tile, 1, second);
    int32_t *samples = start_of(tile);
    uint32_t sample = sample_before(tile);
    int64_t activity = lead->activity, low_threshold = threshold(lead, 1),
            high_threshold = threshold(lead, 2);
    for (int t = 0; t < tile->count; t++) {
        const int32_t *weights =
            lead->weights[(activity > low_threshold) + (activity > high_threshold)];
        uint32_t prediction = dot(weights + ORDER, first + t, REFERENCE_TAPS) +
                              dot(weights + ORDER + REFERENCE_TAPS, second + t, REFERENCE_TAPS) +
                              dot(weights, own + t, ORDER);
        activity = next_activity(activity, own[ORDER + t - 2]);
        own[ORDER + t] = add_residual(samples[t], (int32_t)prediction >> lead->shift);
        sample += own[ORDER + t];
        samples[t] = (int32_t)sample;
    }
    lead->activity = activity;
}

/* `add_residual` in every lane, by a way that is short from the prediction on. */
static inline vector add_residuals(vector residuals, vector prediction, vector shift) {
    vector distances = residuals >> 1 ^ -(residuals & 1);
    vector offsets = choose(prediction << (31 - shift), distances + 1, -distances);
    return SHIFT_DOWN(prediction, (signed_vector)shift + 1) + offsets;
}

static void restore_derived(const lead_tile *tile) {
    const fast_lead *lead = lead_of(tile);
    int32_t *samples = start_of(tile);
    const int32_t *y = samples - lead->references[0] * tile->piece->stride;
    const int32_t *z = samples - lead->references[1] * tile->piece->stride;
    uint32_t n0 = lead->numbers[0], n1 = lead->numbers[1], n2 = lead->numbers[2];
    int t = 0, count = tile->count, shift = lead->shift;
    for (; t + LANES <= count; t += LANES) {
        vector prediction = n0 * load(y + t) + n1 * load(z + t) + n2;
        store(samples + t, add_residuals(load(samples + t), prediction, broadcast(shift)));
    }
    for (; t < count; t++) {
        samples[t] = add_residual(samples[t], (int32_t)(n0 * y[t] + n1 * z[t] + n2) >> shift);
    }
}

/* Tiles of difference leads, one a lane. Steps and weights are held as pairs of 16 bits, which
 * halves the multiplications: item t of a series has difference t in its low half and difference t
 * + 1 in its high. */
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
            /* The newest differences come last, so that the other products need not wait for them.
             */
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
