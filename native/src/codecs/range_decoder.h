/* The decoding side of the binary range coder, and its adaptive models (spec/entropy.md). */
#ifndef ECGZ_RANGE_DECODER_H
#define ECGZ_RANGE_DECODER_H

#include "codecs/block.h"

typedef struct {
    ecgz_bytes stream;
    size_t position;
    uint64_t value; /* Below `range`. */
    uint64_t range; /* 2^24 to 2^32 between decisions. */
} range_decoder;

/* An adaptive probability. A fresh one is all zeros, and so is a fresh integer model. */
typedef struct {
    int32_t bias;  /* The probability of a one in units of 2^-30, less a half. */
    int32_t count; /* Decisions seen, up to COUNT_LIMIT. */
} bit_model;

enum { COUNT_LIMIT = 1023, INTEGER_CONTEXTS = 15, LONGEST_MAGNITUDE = 62 };

typedef struct {
    bit_model zero, below_pivot, longer[6], shorter[4], top_bit[4];
} magnitude_model;

typedef struct {
    int64_t fast_mean, slow_mean; /* 1024 times the recent magnitude. */
    int last_signs;
    bit_model sign[9], low_bit[LONGEST_MAGNITUDE];
    magnitude_model contexts[INTEGER_CONTEXTS];
} integer_model;

static inline int bit_length(uint64_t value) { return value ? 64 - __builtin_clzll(value) : 0; }

/* Shift in one byte. The stream is followed by zeros without end. */
static inline void shift_byte(range_decoder *decoder) {
    size_t at = decoder->position++;
    decoder->value =
        decoder->value << 8 | (at < decoder->stream.size ? decoder->stream.data[at] : 0);
}

static inline range_decoder start_range_decoder(ecgz_bytes stream) {
    range_decoder decoder = {.stream = stream, .range = UINT64_C(1) << 32};
    for (int i = 0; i < 4; i++) {
        shift_byte(&decoder);
    }
    return decoder;
}

/* Decode a bit that is 1 with `probability` / 65536, where that is 1 to 65535. */
static inline int decode_bit(range_decoder *decoder, uint32_t probability) {
    uint64_t ones = decoder->range * probability >> 16, zeros = decoder->range - ones;
    int bit = decoder->value >= zeros;
    decoder->value -= bit ? zeros : 0;
    decoder->range = bit ? ones : zeros;
    while (decoder->range < 1U << 24) {
        shift_byte(decoder);
        decoder->range <<= 8;
    }
    return bit;
}

enum { HALF_PROBABILITY = 1 << 29 };

static inline uint32_t probability_of(const bit_model *model) {
    int32_t probability = (model->bias + HALF_PROBABILITY) >> 14;
    return probability ? probability : 1;
}

static inline void note_bit(bit_model *model, int bit) {
    int64_t rate = 65536 / (COUNT_LIMIT + 2), target = bit ? HALF_PROBABILITY : -HALF_PROBABILITY;
    if (__builtin_expect(model->count < COUNT_LIMIT, 0)) { /* Spares a busy model the division. */
        rate = 65536 / (model->count++ + 2);
    }
    model->bias += (int32_t)((target - model->bias) * rate >> 16);
}

static inline int decode_adaptive_bit(range_decoder *decoder, bit_model *model) {
    int bit = decode_bit(decoder, probability_of(model));
    note_bit(model, bit);
    return bit;
}

/* The models for the recent magnitude, and in `pivot` the length that it leads one to expect. */
static inline magnitude_model *choose_context(integer_model *model, int *pivot) {
    int64_t mean = (model->fast_mean + model->slow_mean) >> 1;
    int octave = bit_length((uint64_t)mean), context = octave > 5 ? octave - 5 : 0;
    if (octave > 9) {
        context = 5 + 2 * ((octave < 14 ? octave : 14) - 10) + (int)(mean >> (octave - 2) & 1);
    }
    *pivot = octave > 11 ? octave - 10 : 1;
    return &model->contexts[context];
}

static inline bit_model *top_bit_model(magnitude_model *model, int pivot, int length) {
    int excess = length - pivot + 1;
    return &model->top_bit[excess < 0 ? 0 : excess > 3 ? 3 : excess];
}

static inline void note_integer(integer_model *model, int64_t magnitude, int negative) {
    model->last_signs = 3 * (model->last_signs % 3) + (magnitude > 0) + negative;
    int64_t scaled = (magnitude < INT64_C(1) << 48 ? magnitude : INT64_C(1) << 48) << 10;
    model->fast_mean += (scaled - model->fast_mean) >> 2;
    model->slow_mean += (scaled - model->slow_mean) >> 5;
}

/* A magnitude's length in bits, coded as unary steps away from the expected length `pivot`. */
static inline int decode_length(range_decoder *decoder, magnitude_model *model, int pivot) {
    int shorter = pivot > 1 && decode_adaptive_bit(decoder, &model->below_pivot);
    bit_model *step = shorter ? model->shorter : model->longer, *last = step + (shorter ? 3 : 5);
    int length = pivot - shorter, end = shorter ? 1 : LONGEST_MAGNITUDE;
    while (length != end && decode_adaptive_bit(decoder, step)) {
        length += shorter ? -1 : 1;
        step += step < last;
    }
    return length;
}

/* Decode an integer of magnitude below 2^62. */
static inline int64_t decode_integer(range_decoder *decoder, integer_model *model) {
    int pivot = 0, negative = 0;
    magnitude_model *chosen = choose_context(model, &pivot);
    int64_t magnitude = decode_adaptive_bit(decoder, &chosen->zero);
    if (magnitude) {
        int length = decode_length(decoder, chosen, pivot);
        bit_model *next = top_bit_model(chosen, pivot, length);
        for (int place = length - 2; place >= 0; place--) {
            magnitude = 2 * magnitude + decode_adaptive_bit(decoder, next);
            next = &model->low_bit[place];
        }
        negative = decode_adaptive_bit(decoder, &model->sign[model->last_signs]);
    }
    note_integer(model, magnitude, negative);
    return negative ? -magnitude : magnitude;
}

/* `decode_integer` for the rare branch of a loop. The copy lets the loop's decoder stay in
 * registers, which it could not if a call took its address. */
static inline int64_t decode_escape(range_decoder *decoder, integer_model *model) {
    range_decoder copy = *decoder;
    int64_t value = decode_integer(&copy, model);
    *decoder = copy;
    return value;
}

#endif
