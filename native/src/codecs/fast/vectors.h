/* Vectors of 32-bit lanes. Their arithmetic wraps. A comparison gives -1 or 0. */
#ifndef ECGZ_FAST_VECTORS_H
#define ECGZ_FAST_VECTORS_H

#include <stdint.h>
#include <string.h>

#if defined(__AVX2__)
#include <immintrin.h>
#define LANES 8
#else
#define LANES 4
#endif

/* For a function whose loops unroll once the constants that it is given are known. */
#define SPECIALISED static inline __attribute__((always_inline))
#define IN_FOURS _Pragma("GCC unroll 4")
#define UNROLLED _Pragma("GCC unroll 18")

typedef uint32_t vector __attribute__((vector_size(4 * LANES)));
typedef int32_t signed_vector __attribute__((vector_size(4 * LANES)));

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (vector){__VA_ARGS__})
#endif

static inline vector load(const int32_t *values) {
    vector lanes;
    memcpy(&lanes, values, sizeof lanes);
    return lanes;
}

static inline void store(int32_t *values, vector lanes) { memcpy(values, &lanes, sizeof lanes); }

static inline vector broadcast(uint32_t value) { return (vector){0} + value; }

static inline vector above(vector a, vector b) {
    return (vector)((signed_vector)a > (signed_vector)b);
}

/* Shifts that keep the sign. */
#define SHIFT_DOWN(lanes, count) ((vector)((signed_vector)(lanes) >> (count)))

#if defined(__AVX2__)
static inline vector choose(vector mask, vector yes, vector no) {
    return (vector)_mm256_blendv_ps((__m256)no, (__m256)yes, (__m256)mask);
}

static inline vector pick(const int32_t options[4], vector indices) {
    return (vector)_mm256_permutevar_ps(
        _mm256_castsi256_ps(_mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)options))),
        (__m256i)indices);
}

static inline vector magnitude(vector lanes) { return (vector)_mm256_abs_epi32((__m256i)lanes); }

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
#else
/* `yes` in the lanes where `mask` is negative. */
static inline vector choose(vector mask, vector yes, vector no) {
    return no ^ ((yes ^ no) & SHIFT_DOWN(mask, 31));
}

/* options[index] in each lane, for indices up to 2. */
static inline vector pick(const int32_t options[4], vector indices) {
    return choose(indices << 30, broadcast(options[2]),
                  choose(indices << 31, broadcast(options[1]), broadcast(options[0])));
}

static inline vector magnitude(vector lanes) {
    return (lanes ^ SHIFT_DOWN(lanes, 31)) - SHIFT_DOWN(lanes, 31);
}

/* Each lane holds two signed 16-bit numbers: low * low + high * high. */
static inline vector multiply_pairs(vector a, vector b) {
    return SHIFT_DOWN(a << 16, 16) * SHIFT_DOWN(b << 16, 16) +
           SHIFT_DOWN(a, 16) * SHIFT_DOWN(b, 16);
}

SPECIALISED void transpose(vector rows[LANES]) {
    vector twos[LANES];
    UNROLLED for (int i = 0; i < LANES; i += 2) {
        twos[i] = SHUFFLE(rows[i], rows[i + 1], 0, 4, 1, 5);
        twos[i + 1] = SHUFFLE(rows[i], rows[i + 1], 2, 6, 3, 7);
    }
    UNROLLED for (int i = 0; i < LANES; i += 2) {
        rows[i] = SHUFFLE(twos[i / 2], twos[i / 2 + 2], 0, 1, 4, 5);
        rows[i + 1] = SHUFFLE(twos[i / 2], twos[i / 2 + 2], 2, 3, 6, 7);
    }
}
#endif

#endif
