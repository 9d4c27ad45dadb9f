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
#if defined(__clang__)
/* Given a count, clang would unroll by it before the constants are known. */
#define UNROLLED _Pragma("clang loop unroll(full)")
#else
#define UNROLLED _Pragma("GCC unroll 18")
#endif

typedef uint32_t vector __attribute__((vector_size(4 * LANES)));
typedef int32_t signed_vector __attribute__((vector_size(4 * LANES)));

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (__typeof__(a)){__VA_ARGS__})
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
#endif

#endif
