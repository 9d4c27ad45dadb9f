/* Read residuals from a tANS stream (spec/codecs/fast.md, "Decoding a sequence"). */
#ifndef ECGZ_FAST_TANS_H
#define ECGZ_FAST_TANS_H

#include "codecs/fast/piece.h"
#include "codecs/fast/tables.h"

/* Symbols between `take_up` and `put_down`: their bits fit the 57 that `peek` gives. */
enum { BURST = 5 };

/* A stream, and the sequence that is being read from it. */
typedef struct {
    ecgz_bytes data;
    uint64_t position; /* In bits. It may pass the end, after which all bits are 0. */
    uint64_t state, scale;
    fast_piece *piece;
    int lead, left;
    int32_t *residuals;
} tans_reader;

static uint64_t last_bytes(ecgz_bytes data, uint64_t start) {
    uint64_t word = 0;
    for (uint64_t at = start; at < data.size; at++) {
        word |= (uint64_t)data.data[at] << 8 * (at - start);
    }
    return word;
}

/* At least 57 bits from a position on. */
static inline uint64_t peek(ecgz_bytes data, uint64_t position) {
    uint64_t word = 0;
    if (__builtin_expect(position / 8 + 8 > data.size, 0)) {
        return last_bytes(data, position / 8) >> position % 8;
    }
    memcpy(&word, data.data + position / 8, 8);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word >> position % 8;
}

/* Read any residual. It takes at most 10 + 3 + 35 bits. */
SPECIALISED uint32_t read_residual(tans_reader *reader) {
    const tans_tables *tables = ecgz_fast_tables;
    unsigned raw = raw_bits(reader->scale), extra = raw;
    unsigned context = tables->contexts[reader->scale >> 3 >> raw];
    state_entry entry = tables->decoding[context][reader->state];
    uint64_t word = peek(reader->data, reader->position), symbol = entry.symbol,
             width = entry.width;
    reader->state = entry.base + low_bits(word, width);
    if (symbol == ESCAPE) {
        symbol = tables->alphabets[context];
        extra = raw + 4 * (word >> width & 7) + 4;
        extra = extra < 35 ? extra : 35;
        width += 3;
    }
    uint32_t residual = (symbol << raw) + low_bits(word >> width, extra);
    reader->position += width + extra;
    reader->scale = next_scale(reader->scale, residual);
    return residual;
}

/* The part of a reader that stays in registers. `window` has the next bits, under a 1 that started
 * at the top, so that its leading zeros count the bits taken. */
typedef struct {
    uint64_t state, scale, reduced, window;
} tans_registers;

static inline tans_registers take_up(const tans_reader *reader) {
    uint64_t window = peek(reader->data, reader->position) | UINT64_C(1) << 63;
    return (tans_registers){reader->state, reader->scale, reader->scale >> 3, window};
}

static inline void put_down(tans_reader *reader, tans_registers held) {
    reader->position += __builtin_clzll(held.window);
    reader->state = held.state;
    reader->scale = held.scale;
}

/* `read_residual`, shortened for a residual that is its symbol. */
SPECIALISED uint32_t read_common(tans_reader *reader, tans_registers *held,
                                 const tans_tables *tables, bool alone) {
    /* A stream alone waits for its next look-up, so `reduced` takes a shorter way to scale >> 3. */
    uint64_t reduced = alone ? held->reduced : held->scale >> 3;
    if (__builtin_expect(reduced < SCALE_LIMIT, 1)) {
        const state_entry *entry = &tables->rows[reduced][held->state];
        uint64_t symbol = entry->symbol, width = entry->width;
        if (__builtin_expect(symbol != ESCAPE, 1)) {
            held->state = entry->base + low_bits(held->window, width);
            held->window >>= width;
            held->reduced = ((held->scale - reduced) >> 3) + 4 * symbol;
            held->scale += 32 * symbol - reduced;
            return symbol;
        }
    }
    put_down(reader, *held);
    uint32_t residual = read_residual(reader);
    *held = take_up(reader);
    return residual;
}

#endif
