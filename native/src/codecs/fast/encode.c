/* Encode a piece under given predictors (spec/codecs/fast.md). tANS is read in the reverse of the
 * order in which it is written, so everything here is written from its end to its start. */
#include <stdlib.h>

#include "codecs/fast/piece.h"
#include "codecs/fast/tables.h"

typedef struct {
    uint8_t *start; /* Of the whole bytes that are written. */
    uint64_t bits;  /* The low `held` of them come before `start`. */
    uint64_t held;
    uint64_t state; /* Counted from STATES. */
} tans_writer;

static inline void hold(tans_writer *writer, uint64_t value, uint64_t width) {
    writer->bits = writer->bits << width | value;
    writer->held += width;
}

/* Put bits in front, and write those held, which may be 63. It overwrites the eight bytes before
 * `start`. */
static inline void prepend(tans_writer *writer, uint64_t value, uint64_t width) {
    hold(writer, value, width);
    uint64_t word = writer->bits << 1 << (63 - writer->held);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    memcpy(writer->start - 8, &word, 8);
    writer->start -= writer->held / 8;
    writer->held %= 8;
}

/* The residuals of a sequence, and for each its context plus 256 times its raw bits. */
typedef struct {
    int32_t *residuals;
    uint16_t *contexts;
    int count;
} residual_sequence;

/* Put in front the bits that follow a residual's symbol, and return the symbol. */
static inline uint64_t prepend_extra(tans_writer *writer, uint64_t residual, uint64_t alphabet,
                                     unsigned raw) {
    uint64_t symbol = residual >> raw < alphabet ? residual >> raw : alphabet;
    uint64_t extra = residual - (symbol << raw);
    if (symbol == alphabet) {
        unsigned nibbles = (63 - __builtin_clzll(extra >> raw | 1)) / 4;
        extra = extra << 3 | nibbles;
        raw += 4 * nibbles + 7;
    }
    prepend(writer, 0, 0);
    prepend(writer, extra, raw);
    return symbol;
}

/* Encode a residual. Up to STATE_BITS more bits are then held. */
SPECIALISED void hold_residual(tans_writer *writer, const tans_tables *tables, uint64_t residual,
                               unsigned context) {
    uint64_t symbol = residual;
    if (__builtin_expect(context >= CONTEXTS || residual >= tables->alphabets[context], 0)) {
        symbol = prepend_extra(writer, residual, tables->alphabets[context % 256], context / 256);
        context %= 256;
    }
    const symbol_code *code = &tables->codes[context][symbol];
    uint64_t width = (writer->state + code->width_bias) >> 16;
    hold(writer, low_bits(writer->state, width), width);
    writer->state = tables->encoding[code->offset + (int64_t)(writer->state >> width)];
}

/* Put a sequence in front, and return its last scale ("Decoding a sequence", backwards). */
static uint64_t prepend_sequence(tans_writer *stream, residual_sequence sequence, uint64_t scale) {
    const tans_tables *tables = ecgz_fast_tables;
    IN_FOURS for (int t = 0; t < sequence.count; t++) {
        if (__builtin_expect(scale >> 3 < SCALE_LIMIT, 1)) {
            sequence.contexts[t] = tables->contexts[scale >> 3];
        } else {
            unsigned raw = raw_bits(scale);
            sequence.contexts[t] = tables->contexts[scale >> 3 >> raw] + 256 * raw;
        }
        scale = next_scale(scale, sequence.residuals[t]);
    }
    tans_writer writer = *stream;
    for (size_t left = sequence.count; left; prepend(&writer, 0, 0)) {
        UNROLLED for (int i = 0; i < 4; i++) {
            if (__builtin_expect(left > 0, 1)) {
                left--;
                hold_residual(&writer, tables, (uint32_t)sequence.residuals[left],
                              sequence.contexts[left]);
            }
        }
    }
    *stream = writer;
    return scale;
}

/* The inverse of `add_residual`. */
static inline vector residuals_of(vector values, vector half_prediction) {
    vector distances = (values - SHIFT_DOWN(half_prediction, 1) - 1) ^ ((half_prediction & 1) - 1);
    return distances << 1 ^ SHIFT_DOWN(distances, 31);
}

static void find_regimes(fast_lead *lead, const int32_t *differences, int count, int32_t *regimes) {
    int64_t activity = lead->activity, low = threshold(lead, 1), high = threshold(lead, 2);
    IN_FOURS for (int t = 0; t < count; t++) {
        regimes[t] = (activity > low) + (activity > high);
        activity = next_activity(activity, differences[t - 2]);
    }
    store(regimes + count, broadcast(0));
    lead->activity = activity;
}

SPECIALISED vector dot(int32_t weights[][4], vector regimes, const int32_t *differences, int taps) {
    vector total = {0};
    UNROLLED for (int tap = 0; tap < taps; tap++) {
        total += pick(weights[tap], regimes) * load(differences + tap);
    }
    return total;
}

/* The residuals of a tile of a difference lead, in whole vectors. Unlike the decoder, the encoder
 * knows all differences, so lanes hold consecutive frames. */
static void predict_differences(const lead_tile *tile, int32_t *residuals) {
    fast_lead *lead = lead_of(tile);
    int32_t own[ORDER + TILE + LANES], references[2][REFERENCE_TAPS + TILE + LANES];
    int32_t regimes[TILE + LANES], weights[TAPS][4] = {{0}};
    int count = tile->count, shift = lead->shift;
    copy_differences(tile->piece, tile->lead, tile->start - ORDER, tile->start + count, own);
    store(own + ORDER + count, broadcast(0));
    for (int which = 0; which < 2; which++) {
        copy_reference(tile, which, references[which]);
        store(references[which] + REFERENCE_TAPS - 1 + count, broadcast(0));
    }
    find_regimes(lead, own + ORDER, count, regimes);
    UNROLLED for (int tap = 0; tap < TAPS; tap++) {
        UNROLLED for (int regime = 0; regime < REGIMES; regime++) {
            weights[tap][regime] = lead->weights[regime][tap];
        }
    }
    for (int t = 0; t < count; t += LANES) {
        vector regime = load(regimes + t), prediction = dot(weights, regime, own + t, ORDER);
        UNROLLED for (int which = 0; which < 2; which++) {
            if (lead->references[which]) {
                prediction += dot(weights + ORDER + which * REFERENCE_TAPS, regime,
                                  references[which] + t, REFERENCE_TAPS);
            }
        }
        store(residuals + t, residuals_of(load(own + ORDER + t), SHIFT_DOWN(prediction, shift)));
    }
}

/* The same for a derived lead. */
static void predict_derived(const lead_tile *tile, int32_t *residuals) {
    const fast_lead *lead = lead_of(tile);
    int32_t series[3][TILE] = {{0}};
    for (int i = 0; i < 3; i++) {
        size_t distance = i ? lead->references[i - 1] * tile->piece->stride : 0;
        memcpy(series[i], start_of(tile) - distance, tile->count * sizeof(int32_t));
    }
    uint32_t n0 = lead->numbers[0], n1 = lead->numbers[1], n2 = lead->numbers[2];
    for (int t = 0; t < tile->count; t += LANES) {
        vector prediction = n0 * load(series[1] + t) + n1 * load(series[2] + t) + n2;
        store(residuals + t,
              residuals_of(load(series[0] + t), SHIFT_DOWN(prediction, lead->shift)));
    }
}

static void prepend_lead(tans_writer *writer, const fast_piece *piece, int index,
                         residual_sequence sequence) {
    fast_lead *lead = &piece->leads[index];
    for (int start = 0; start < piece->frames; start += TILE) {
        int left = piece->frames - start;
        lead_tile tile = {piece, index, start, left < TILE ? left : TILE};
        (lead->mode == MODE_DERIVED ? predict_derived
                                    : predict_differences)(&tile, sequence.residuals + start);
    }
    sequence.count = piece->frames;
    lead->scale = prepend_sequence(writer, sequence, lead->scale);
}

/* List a lead's weights as the residuals of a prediction of 0, and return their number. */
static int list_weights(const fast_lead *lead, int32_t *residuals) {
    int count = 0;
    for (int tap = 0; tap < TAPS; tap++) {
        for (int regime = 0; regime < lead->regimes && has_tap(lead, tap); regime++) {
            residuals[count++] =
                residuals_of(broadcast(lead->weights[regime][tap]), broadcast(0))[0];
        }
    }
    return count;
}

static fast_lead verbatim_lead(const int32_t *samples, int frames) {
    vector lows = broadcast(samples[0]), highs = lows;
    int t = 0;
    for (; t + LANES <= frames; t += LANES) {
        lows = choose(above(lows, load(samples + t)), load(samples + t), lows);
        highs = choose(above(load(samples + t), highs), load(samples + t), highs);
    }
    int32_t low = samples[0], high = low;
    for (int i = 0; i < 2 * LANES + frames - t; i++) {
        int32_t sample = i < LANES       ? (int32_t)lows[i]
                         : i < 2 * LANES ? (int32_t)highs[i - LANES]
                                         : samples[t + i - 2 * LANES];
        low = sample < low ? sample : low;
        high = sample > high ? sample : high;
    }
    int width = high > low ? 32 - __builtin_clz(difference(high, low)) : 0;
    return (fast_lead){.mode = MODE_VERBATIM, .numbers = {low, width}};
}

/* Put a lead in front, unless it is smaller verbatim. A weight counts as four bits. */
static void prepend_if_smaller(tans_writer *writer, const fast_piece *piece, int index,
                               residual_sequence sequence) {
    fast_lead verbatim = verbatim_lead(samples_of(piece, index), piece->frames);
    int64_t most_bits = (int64_t)verbatim.numbers[1] * piece->frames -
                        4 * list_weights(&piece->leads[index], sequence.residuals);
    tans_writer before = *writer;
    if (most_bits > 0) {
        prepend_lead(writer, piece, index, sequence);
    }
    int64_t bits =
        8 * (int64_t)(before.start - writer->start) + (int)writer->held - (int)before.held;
    if (most_bits <= 0 || bits > most_bits) {
        *writer = before;
        piece->leads[index] = verbatim;
    }
}

static void prepend_verbatim(tans_writer *writer, const fast_piece *piece, int index) {
    unsigned width = piece->leads[index].numbers[1];
    int32_t low = piece->leads[index].numbers[0];
    prepend(writer, 0, -(width * piece->frames) % 8);
    for (int t = piece->frames - 1; t >= 0 && width; t--) {
        prepend(writer, (uint32_t)difference(samples_of(piece, index)[t], low), width);
    }
}

/* Write a piece's data so that it ends at `end`, and return its size, or 0 if memory ran out. It
 * needs room for 16 bytes, and 6 for each sample and weight. With `may_be_verbatim`, which suits
 * only the sole piece of a block, a lead that does not shrink is made verbatim. */
ECGZ_API size_t ECGZ_ON_PATH(ecgz_encode_fast_piece)(const fast_piece *piece, bool may_be_verbatim,
                                                     uint8_t *end) {
    size_t longest = (size_t)piece->frames + REGIMES * TAPS * (size_t)piece->lead_count;
    int32_t *room = malloc(longest * (sizeof(int32_t) + sizeof(uint16_t)));
    if (!room) {
        return 0;
    }
    residual_sequence sequence = {room, (uint16_t *)(room + longest), 0};
    tans_writer writer = {.start = end, .state = STATES};
    for (int index = piece->lead_count - 1; index >= 0; index--) {
        (may_be_verbatim ? prepend_if_smaller : prepend_lead)(&writer, piece, index, sequence);
    }
    for (int index = 0; index < piece->lead_count && piece->restarts; index++) {
        sequence.count += list_weights(&piece->leads[index], room + sequence.count);
    }
    prepend_sequence(&writer, sequence, FIRST_SCALE);
    free(room);
    prepend(&writer, (writer.state - STATES) << 1 | 1, STATE_BITS + 1);
    prepend(&writer, 0, -writer.held % 8);
    for (int index = piece->lead_count - 1; index >= 0; index--) {
        if (piece->leads[index].mode == MODE_VERBATIM) {
            prepend_verbatim(&writer, piece, index);
        }
    }
    carry_over(piece);
    return end - writer.start;
}
