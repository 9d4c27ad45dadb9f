/* The range variant of asymmetric numeral systems (default.md, "Streams"). */
#ifndef ECGZ_DEFAULT_RANS_H
#define ECGZ_DEFAULT_RANS_H

#include <string.h>

#include "codecs/default/parameters.h"

enum { FREQUENCY_BITS = 24, TOTAL_FREQUENCY = 1 << 24, ESCAPE = TOTAL_FREQUENCY - 4096 };
#define LEAST_STATE (UINT64_C(1) << 31)

/* A symbol owns the cumulative frequencies from `low` up to, but without, `high`. */
typedef struct {
    int32_t low, high;
} interval;

static inline uint32_t little_endian_word(const uint8_t *at) {
    return at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

/* Return 0 if the bytes are no stream. */
static inline int start_stream(rans_stream *stream, ecgz_bytes bytes) {
    if (bytes.size < 8 || bytes.size % 4) {
        return 0;
    }
    stream->state = little_endian_word(bytes.data) | (uint64_t)little_endian_word(bytes.data + 4)
                                                         << 32;
    stream->words = bytes.data + 8;
    stream->count = bytes.size / 4 - 2;
    return stream->state >= LEAST_STATE && stream->state >> 63 == 0;
}

static inline uint32_t word_at(const rans_stream *stream, size_t position) {
    return __builtin_expect(position < stream->count, 1)
               ? little_endian_word(stream->words + 4 * position)
               : 0;
}

static inline int32_t peek(const rans_stream *stream) {
    return (int32_t)(stream->state & (TOTAL_FREQUENCY - 1));
}

static inline void consume(rans_stream *stream, interval symbol) {
    uint64_t state = (uint32_t)(symbol.high - symbol.low) * (stream->state >> FREQUENCY_BITS) +
                     (uint32_t)(peek(stream) - symbol.low);
    /* No branch: the processor could not predict it. */
    uint64_t refilled = state << 32 | word_at(stream, stream->position);
    __asm__("" : "+r"(refilled)); /* Or the compiler would move the load behind one. */
    stream->position += state < LEAST_STATE;
    stream->state = state < LEAST_STATE ? refilled : state;
}

/* The interval of a value that follows an escape. */
static inline interval raw_interval(int32_t value, int32_t max_value) {
    int spare =
        max_value ? FREQUENCY_BITS - 32 + __builtin_clz((uint32_t)max_value) : FREQUENCY_BITS;
    return (interval){value << spare, (value + 1) << spare};
}

/* The value that `peek` gives after an escape. */
static inline int32_t raw_value(int32_t cumulative, int32_t max_value) {
    int32_t value = cumulative / raw_interval(0, max_value).high;
    return value < max_value ? value : max_value;
}

/* An encoder takes the symbols from the last to the first, and writes its words backwards. */
typedef struct {
    uint64_t state;
    uint8_t *words;
} rans_writer;

/* Room for a row of `pitch` words for each stream. `starts` gets each one's first word. */
typedef struct {
    uint8_t *rows;
    int32_t pitch, *starts;
} stream_room;

static inline rans_writer start_writer(const stream_room *room, int32_t stream) {
    return (rans_writer){LEAST_STATE, room->rows + (size_t)4 * room->pitch * (stream + 1)};
}

static inline void put_word(uint8_t *at, uint32_t word) {
    const uint8_t bytes[4] = {(uint8_t)word, (uint8_t)(word >> 8), (uint8_t)(word >> 16),
                              (uint8_t)(word >> 24)};
    memcpy(at, bytes, sizeof bytes);
}

static inline void push_symbol(rans_writer *writer, interval symbol) {
    uint64_t frequency = (uint64_t)(symbol.high - symbol.low), state = writer->state;
    uint64_t full = state >> (63 - FREQUENCY_BITS) >= frequency;
    put_word(writer->words - 4, (uint32_t)state); /* No branch, as in `consume`. */
    writer->words -= 4 * full;
    state >>= 32 * full;
    /* NOLINTNEXTLINE(clang-analyzer-core.DivideZero): every symbol has a frequency of 1 or more. */
    uint64_t quotient = state / frequency;
    writer->state = state + quotient * (TOTAL_FREQUENCY - frequency) + (uint64_t)symbol.low;
}

static inline void finish_writer(const stream_room *room, int32_t stream, rans_writer writer) {
    put_word(writer.words - 8, (uint32_t)writer.state);
    put_word(writer.words - 4, (uint32_t)(writer.state >> 32));
    room->starts[stream] =
        (int32_t)((writer.words - 8 - room->rows) / 4 - (ptrdiff_t)room->pitch * stream);
}

/* A search for the value whose interval holds `peek`. It gallops away from a guess, and never
 * past the middle of what is left. */
typedef struct {
    int32_t value, low, high, stride;
} value_search;

/* Move on from a value whose interval lay above `peek`, or else below it. */
static inline void search_on(value_search *search, int above) {
    search->high = above ? search->value - 1 : search->high;
    search->low = above ? search->low : search->value + 1;
    int32_t half = (search->high - search->low) / 2;
    int32_t stride = search->stride < half ? search->stride : half;
    search->value = above ? search->high - stride : search->low + stride;
    search->stride = 2 * stride + 1;
}

#endif
