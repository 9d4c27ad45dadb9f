/* The arithmetic that the lossy decoders share. */
#ifndef ECGZ_WAVELET_FIXED_POINT_H
#define ECGZ_WAVELET_FIXED_POINT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define POWER(exponent) (INT64_C(1) << (exponent))

enum {
    FRACTION_BITS = 8, /* Of a sample in a plane, a beat model or a history. */
    BATCH = 8          /* The sums that `sum_taps` makes at once. */
};

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }
static inline int64_t magnitude_of(int64_t value) { return value < 0 ? -value : value; }
static inline int64_t clamp(int64_t value, int64_t low, int64_t high) {
    return least(most(value, low), high);
}

/* `clamp` for a limit that real signals do not reach: a branch keeps it off the critical path. */
static inline int64_t saturate(int64_t value, int64_t low, int64_t high) {
    if (UNLIKELY((uint64_t)value - (uint64_t)low > (uint64_t)high - (uint64_t)low)) {
        return value < low ? low : high;
    }
    return value;
}

/* value * step within `limit` either way, for a positive step and a product of any size. */
static inline int64_t saturated_product(int64_t value, int64_t step, int64_t limit) {
    int64_t product = 0;
    if (UNLIKELY(__builtin_mul_overflow(value, step, &product))) {
        return value < 0 ? -limit : limit;
    }
    return saturate(product, -limit, limit);
}

static inline int32_t round_to_sample(int64_t value) {
    int64_t counts = (value + POWER(FRACTION_BITS - 1)) >> FRACTION_BITS;
    return (int32_t)saturate(counts, INT32_MIN, INT32_MAX);
}

/* Not zero if the value needs more than 32 bits. Or these together over many values. */
static inline uint64_t wide_bits(int64_t value) { return ((uint64_t)value + 0x80000000U) >> 32; }

/* A term of a linear combination of series. The weight fits 32 bits. */
typedef struct {
    const int64_t *series;
    int64_t weight;
} tap;

typedef struct {
    tap *taps;
    size_t count;
    uint64_t wide; /* 0 promises that every value of every series fits 32 bits. */
} linear_combination;

/* Zero weights are common, and are left out. */
static inline void add_tap(linear_combination *sum, const int64_t *series, int64_t weight) {
    if (weight) {
        sum->taps[sum->count++] = (tap){series, weight};
    }
}

/* sums[i] = the sum over the taps of weight * series[start + i], for i below BATCH. So a series
 * needs BATCH initialised values after its end. */
static inline void sum_taps(const linear_combination *sum, size_t start, int64_t sums[BATCH]) {
#if defined(__AVX2__)
    if (!sum->wide) { /* AVX2 multiplies no more than 32 bits by 32. */
        __m256i low = _mm256_setzero_si256(), high = low;
        for (const tap *next = sum->taps; next < sum->taps + sum->count; next++) {
            const __m256i_u *values = (const __m256i_u *)(next->series + start);
            __m256i weight = _mm256_set1_epi64x(next->weight);
            low = _mm256_add_epi64(low, _mm256_mul_epi32(values[0], weight));
            high = _mm256_add_epi64(high, _mm256_mul_epi32(values[1], weight));
        }
        _mm256_storeu_si256((__m256i_u *)sums, low);
        _mm256_storeu_si256((__m256i_u *)sums + 1, high);
        return;
    }
#endif
    int64_t totals[BATCH] = {0};
    for (const tap *next = sum->taps; next < sum->taps + sum->count; next++) {
#pragma GCC unroll 8
        for (size_t i = 0; i < BATCH; i++) {
            totals[i] += next->weight * next->series[start + i];
        }
    }
    for (size_t i = 0; i < BATCH; i++) {
        sums[i] = totals[i];
    }
}

#endif
