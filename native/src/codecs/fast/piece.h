/* A piece is some frames of all leads, with a stream of its own. A block of `fast` is one piece,
 * and a block of `live` is many (spec/codecs/fast.md and live.md). */
#ifndef ECGZ_FAST_PIECE_H
#define ECGZ_FAST_PIECE_H

#include <stdbool.h>

#include "codecs/block.h"
#include "codecs/fast/vectors.h"

enum { MODE_VERBATIM, MODE_DIFFERENCE, MODE_DERIVED };

enum {
    ORDER = 10,         /* Taps on a lead's own differences t - 10 to t - 1. */
    REFERENCE_TAPS = 4, /* Taps on a reference's differences t - 2 to t + 1. */
    TAPS = ORDER + 2 * REFERENCE_TAPS,
    REGIMES = 3,
    TILE = 256 /* Frames that are predicted at a time, so that they stay in the L1 cache. */
};

/* A lead's predictor, and what it carries from piece to piece. It is LEAD of leads.py. */
typedef struct {
    int32_t mode, regimes, shift;
    int32_t references[2]; /* Distances in leads, or 0 for none. */
    int32_t numbers[3];
    int32_t weights[REGIMES][TAPS]; /* 0 for an absent tap. */
    int32_t past_differences[ORDER];
    int32_t last_sample;
    int32_t tolerance; /* Of the quantiser of `live`. */
    int32_t restored;  /* Frames of the piece in hand, while it is decoded. */
    uint64_t scale;
    int64_t activity;
} fast_lead;

typedef struct {
    fast_lead *leads;
    int32_t *samples; /* A lead starts `stride` samples after the one before. */
    size_t stride;
    int32_t lead_count, frames;
    bool restarts;       /* It is the first under these predictors, so it holds their weights. */
    ecgz_bytes data;     /* For a decoder: the verbatim leads, then the stream. */
    const char *refusal; /* Why `data` is invalid, or NULL. */
} fast_piece;

static inline int32_t *samples_of(const fast_piece *piece, int lead) {
    return piece->samples + lead * piece->stride;
}

static inline int32_t difference(int32_t a, int32_t b) { return (int32_t)((uint32_t)a - b); }

static inline int32_t clamp(int64_t value) {
    return value < INT32_MAX ? (int32_t)value : INT32_MAX;
}

static inline bool has_tap(const fast_lead *lead, int tap) {
    return tap < ORDER || lead->references[(tap - ORDER) / REFERENCE_TAPS];
}

/* The activity above which a lead is at least in a regime, for regimes 1 and 2. */
static inline int64_t threshold(const fast_lead *lead, int regime) {
    int64_t low_threshold = lead->regimes > 1 ? lead->numbers[1] : INT64_MAX;
    int64_t high_threshold = lead->regimes > 2 ? lead->numbers[2] : INT64_MAX;
    return (regime == 1) == (low_threshold < high_threshold) ? low_threshold : high_threshold;
}

static inline int64_t next_activity(int64_t activity, int64_t difference_before_last) {
    return activity - (activity >> 2) +
           8 * (difference_before_last < 0 ? -difference_before_last : difference_before_last);
}

/* The difference of a lead at any frame from -ORDER on ("A difference lead"). */
static inline int32_t difference_at(const fast_piece *piece, int index, int frame) {
    const fast_lead *lead = &piece->leads[index];
    const int32_t *samples = samples_of(piece, index);
    if (frame < 0) {
        return lead->past_differences[ORDER + frame];
    }
    if (frame >= piece->frames || (!frame && piece->restarts && lead->mode != MODE_DIFFERENCE)) {
        return 0;
    }
    return difference(samples[frame], frame ? samples[frame - 1] : lead->last_sample);
}

/* Fill `differences` with those of frames `start` to `stop` - 1. */
static inline void copy_differences(const fast_piece *piece, int index, int start, int stop,
                                    int32_t *differences) {
    const int32_t *samples = samples_of(piece, index);
    int frame = start, inside = stop < piece->frames ? stop : piece->frames;
    for (; frame < 1 && frame < stop; frame++) {
        differences[frame - start] = difference_at(piece, index, frame);
    }
    for (; frame + LANES <= inside; frame += LANES) {
        store(&differences[frame - start], load(&samples[frame]) - load(&samples[frame - 1]));
    }
    for (; frame < inside; frame++) {
        differences[frame - start] = difference(samples[frame], samples[frame - 1]);
    }
    for (; frame < stop; frame++) {
        differences[frame - start] = 0;
    }
}

/* Some frames of one lead. */
typedef struct {
    const fast_piece *piece;
    int lead, start, count;
} lead_tile;

static inline fast_lead *lead_of(const lead_tile *tile) { return &tile->piece->leads[tile->lead]; }

static inline int32_t *start_of(const lead_tile *tile) {
    return samples_of(tile->piece, tile->lead) + tile->start;
}

static inline int32_t sample_before(const lead_tile *tile) {
    return tile->start ? start_of(tile)[-1] : lead_of(tile)->last_sample;
}

static inline void copy_own_past(const lead_tile *tile, int32_t *differences) {
    copy_differences(tile->piece, tile->lead, tile->start - ORDER, tile->start, differences);
}

/* The differences of a reference that a tile's taps cover. They are 0 if it is absent. */
static inline void copy_reference(const lead_tile *tile, int which, int32_t *differences) {
    int distance = lead_of(tile)->references[which];
    if (distance) {
        copy_differences(tile->piece, tile->lead - distance, tile->start - 2,
                         tile->start + tile->count + 1, differences);
    } else {
        memset(differences, 0, (tile->count + REFERENCE_TAPS - 1) * sizeof *differences);
    }
}

/* Keep what the next piece is predicted from. */
static inline void carry_over(const fast_piece *piece) {
    for (int index = 0; index < piece->lead_count; index++) {
        int32_t differences[ORDER];
        copy_differences(piece, index, piece->frames - ORDER, piece->frames, differences);
        memcpy(piece->leads[index].past_differences, differences, sizeof differences);
        piece->leads[index].last_sample = samples_of(piece, index)[piece->frames - 1];
    }
}

/* The value that a zigzagged residual stands for, given a prediction in half counts. The
 * spec's cases come to (half_prediction - residual) / 2 where that is whole, and else to
 * (half_prediction + residual + 1) / 2. */
static inline int32_t add_residual(uint32_t residual, int32_t half_prediction) {
    int64_t upwards = -(int64_t)((half_prediction ^ residual) & 1);
    return (int32_t)((half_prediction - (residual ^ upwards)) >> 1);
}

/* Restoring leads side by side repays its cost only with eight lanes. */
#define SIDE_BY_SIDE (LANES == 8)

/* The two stages of decoding several pieces. The first leaves each lead's weights in its predictor,
 * and its residuals in place of its samples. Both pass over the pieces that are refused. */
void ECGZ_ON_PATH(ecgz_fast_read_residuals)(fast_piece *pieces, size_t count);
void ECGZ_ON_PATH(ecgz_fast_restore_samples)(const fast_piece *pieces, size_t count);

/* Both stages at once, which is quicker for one piece. */
void ECGZ_ON_PATH(ecgz_fast_decode_alone)(fast_piece *piece);

#endif
