/* The fixed tANS tables (spec/codecs/fast.md, "Tables"). */
#ifndef ECGZ_FAST_TABLES_H
#define ECGZ_FAST_TABLES_H

#include <stdint.h>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

enum {
    CONTEXTS = 36,
    STATE_BITS = 10,
    STATES = 1 << STATE_BITS,
    SCALE_LIMIT = 1024, /* A reduced scale is below this. */
    FIRST_SCALE = 2048,
    ESCAPE = 255 /* Stands for the last symbol of any context in `decoding`. */
};

/* How a symbol is encoded, with states counted from STATES. From state x, the encoder writes the
 * low n = (x + width_bias) >> 16 bits of x, and goes to state encoding[offset + (x >> n)]. */
typedef struct {
    int32_t width_bias, offset;
} symbol_code;

/* A state gives its symbol, and goes to state base + bits(width). */
typedef struct {
    uint16_t base;
    uint8_t symbol, width;
} state_entry;

typedef struct {
    const state_entry *rows[SCALE_LIMIT]; /* By reduced scale: its context's row of `decoding`. */
    uint8_t contexts[SCALE_LIMIT];
    state_entry decoding[CONTEXTS][STATES];
    uint8_t alphabets[CONTEXTS]; /* How many symbols come before the escape. */
    symbol_code codes[CONTEXTS][ESCAPE + 1];
    uint16_t encoding[CONTEXTS * STATES];
} tans_tables;

/* Building them takes longer than decoding a short block. So they are built as the library is
 * loaded, before any call, and are constant from then on. */
extern const tans_tables *const ecgz_fast_tables;

static inline uint64_t low_bits(uint64_t word, uint64_t count) {
#if defined(__AVX2__)
    return _bzhi_u64(word, count);
#else
    return word & ((UINT64_C(1) << count) - 1);
#endif
}

/* The number of bits that a value has besides its symbol: reduced scale = scale >> 3 >> raw. */
static inline unsigned raw_bits(uint64_t scale) {
    return 64 - __builtin_clzll(scale >> 3 | (SCALE_LIMIT - 1)) - STATE_BITS;
}

static inline uint64_t next_scale(uint64_t scale, uint32_t residual) {
    return scale - (scale >> 3) + 32 * (uint64_t)residual;
}

#endif
