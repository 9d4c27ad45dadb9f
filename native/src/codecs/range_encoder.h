/* The encoding side of the binary range coder. It mirrors range_decoder.h, and uses its models. */
#ifndef ECGZ_RANGE_ENCODER_H
#define ECGZ_RANGE_ENCODER_H

#include "codecs/range_decoder.h"

/* Bytes beyond `room` are counted, but not written. */
typedef struct {
    uint8_t *bytes;
    size_t room, position;
    uint64_t low, range;
} range_encoder;

static inline range_encoder start_range_encoder(uint8_t *bytes, size_t room) {
    return (range_encoder){.bytes = bytes, .room = room, .range = UINT64_C(1) << 32};
}

/* Shift out one byte, and carry into those before it. */
static inline void emit_byte(range_encoder *encoder) {
    size_t at = encoder->position++;
    if (at < encoder->room) {
        encoder->bytes[at] = (uint8_t)(encoder->low >> 24);
        for (uint64_t carry = encoder->low >> 32; carry && at-- > 0; carry >>= 8) {
            carry += encoder->bytes[at];
            encoder->bytes[at] = (uint8_t)carry;
        }
    }
    encoder->low = (encoder->low & 0xFFFFFF) << 8;
}

/* End on the number with the most zero bytes. Return the size, which counts those zeros. */
static inline size_t finish_range_encoder(range_encoder *encoder) {
    uint64_t low = encoder->low, point = (low + 0xFFFFFFFF) >> 32 << 32;
    encoder->low = point < low + encoder->range ? point : (low + 0xFFFFFF) >> 24 << 24;
    emit_byte(encoder);
    return encoder->position;
}

static inline int encode_adaptive_bit(range_encoder *encoder, bit_model *model, int bit) {
    uint64_t ones = encoder->range * probability_of(model) >> 16, zeros = encoder->range - ones;
    encoder->low += bit ? zeros : 0;
    encoder->range = bit ? ones : zeros;
    while (encoder->range < 1U << 24) {
        emit_byte(encoder);
        encoder->range <<= 8;
    }
    note_bit(model, bit);
    return bit;
}

static inline void encode_length(range_encoder *encoder, magnitude_model *model, int pivot,
                                 int wanted) {
    int shorter = pivot > 1 && encode_adaptive_bit(encoder, &model->below_pivot, wanted < pivot);
    bit_model *step = shorter ? model->shorter : model->longer, *last = step + (shorter ? 3 : 5);
    int length = pivot - shorter, end = shorter ? 1 : LONGEST_MAGNITUDE;
    while (length != end && encode_adaptive_bit(encoder, step, length != wanted)) {
        length += shorter ? -1 : 1;
        step += step < last;
    }
}

/* Encode an integer of magnitude below 2^62. */
static inline void encode_integer(range_encoder *encoder, integer_model *model, int64_t value) {
    int64_t magnitude = value < 0 ? -value : value;
    int pivot = 0, length = bit_length((uint64_t)magnitude);
    magnitude_model *chosen = choose_context(model, &pivot);
    if (encode_adaptive_bit(encoder, &chosen->zero, value != 0)) {
        encode_length(encoder, chosen, pivot, length);
        bit_model *next = top_bit_model(chosen, pivot, length);
        for (int place = length - 2; place >= 0; place--) {
            encode_adaptive_bit(encoder, next, (int)(magnitude >> place & 1));
            next = &model->low_bit[place];
        }
        encode_adaptive_bit(encoder, &model->sign[model->last_signs], value < 0);
    }
    note_integer(model, magnitude, value < 0);
}

#endif
