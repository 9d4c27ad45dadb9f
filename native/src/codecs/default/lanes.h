/* Vectors of 32-bit integers. A mask is -1 or 0 in each lane.
 *
 * AVX-512 has eight lanes as AVX2 does, or sixteen in a file that defines WIDE_LANES. Those have
 * only the operations that work across leads. Work along time takes STEPS frames to a vector. */
#ifndef ECGZ_DEFAULT_LANES_H
#define ECGZ_DEFAULT_LANES_H

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(WIDE_LANES)
#include <immintrin.h>
#define LANES 16
#define STEPS 8
#define LANE_NUMBERS ((vector){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15})
#elif defined(__AVX2__)
#include <immintrin.h>
#define LANES 8
#define STEPS 8
#define LANE_NUMBERS ((vector){0, 1, 2, 3, 4, 5, 6, 7})
#else
#define LANES 4
#define STEPS 4
#define LANE_NUMBERS ((vector){0, 1, 2, 3})
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 24")
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)

typedef int32_t vector __attribute__((vector_size(4 * LANES)));
typedef uint32_t unsigned_vector __attribute__((vector_size(4 * LANES)));
typedef float float_vector __attribute__((vector_size(4 * LANES)));
typedef double double_vector __attribute__((vector_size(8 * LANES)));

INLINE int64_t clamp(int64_t value, int64_t low, int64_t high) {
    value = value < low ? low : value;
    return value > high ? high : value;
}

/* Memory that starts on a cache line and is not cleared. `free` takes what is left in `*owner`. */
static inline void *allocate_aligned(size_t size, void **owner) {
    char *bytes = *owner = malloc(size + 64);
    return bytes ? bytes + (-(uintptr_t)bytes & 63) : NULL;
}

INLINE vector splat(int32_t value) { return (vector){0} + value; }

INLINE vector load(const int32_t *from) {
    vector loaded;
    memcpy(&loaded, from, sizeof loaded);
    return loaded;
}

INLINE void store(int32_t *to, vector value) { memcpy(to, &value, sizeof value); }

INLINE float_vector load_floats(const float *from) {
    float_vector loaded;
    memcpy(&loaded, from, sizeof loaded);
    return loaded;
}

INLINE void store_floats(float *to, float_vector value) { memcpy(to, &value, sizeof value); }

INLINE vector wrapping_add(vector a, vector b) {
    return (vector)((unsigned_vector)a + (unsigned_vector)b);
}

INLINE vector wrapping_multiply(vector a, vector b) {
    return (vector)((unsigned_vector)a * (unsigned_vector)b);
}

INLINE vector shift_left(vector a, int bits) { return (vector)((unsigned_vector)a << bits); }

INLINE vector shift_right(vector a, int bits) { return (vector)((unsigned_vector)a >> bits); }

#if defined(WIDE_LANES)
INLINE vector choose(vector mask, vector yes, vector no) {
    return (vector)_mm512_ternarylogic_epi32((__m512i)mask, (__m512i)yes, (__m512i)no, 0xCA);
}

INLINE vector minimum(vector a, vector b) {
    return (vector)_mm512_min_epi32((__m512i)a, (__m512i)b);
}

INLINE vector maximum(vector a, vector b) {
    return (vector)_mm512_max_epi32((__m512i)a, (__m512i)b);
}

INLINE vector magnitude(vector a) { return (vector)_mm512_abs_epi32((__m512i)a); }

INLINE unsigned lane_bits(vector mask) { return _mm512_movepi32_mask((__m512i)mask); }

INLINE int any(vector mask) { return lane_bits(mask) != 0; }

INLINE vector gather_bytes(const void *table, vector places, size_t size) {
    return (vector)(size == 4 ? _mm512_i32gather_epi32((__m512i)places, table, 4)
                              : _mm512_i32gather_epi32((__m512i)places, table, 2));
}

INLINE vector multiply_high(vector a, vector b) {
    __m512i even = _mm512_mul_epu32((__m512i)a, (__m512i)b);
    __m512i odd =
        _mm512_mul_epu32(_mm512_srli_epi64((__m512i)a, 32), _mm512_srli_epi64((__m512i)b, 32));
    return (vector)_mm512_mask_shuffle_epi32(odd, 0x5555, even, _MM_PERM_CDAB);
}

INLINE vector pair_up(vector high, vector low) {
    return choose(splat(0xFFFF), low, shift_left(high, 16));
}

INLINE vector multiply_pairs(vector a, vector b) {
    return (vector)_mm512_madd_epi16((__m512i)a, (__m512i)b);
}
#elif defined(__AVX2__)
INLINE vector choose(vector mask, vector yes, vector no) {
    return (vector)_mm256_blendv_ps((__m256)no, (__m256)yes, (__m256)mask);
}

INLINE vector minimum(vector a, vector b) {
    return (vector)_mm256_min_epi32((__m256i)a, (__m256i)b);
}

INLINE vector maximum(vector a, vector b) {
    return (vector)_mm256_max_epi32((__m256i)a, (__m256i)b);
}

INLINE vector magnitude(vector a) { return (vector)_mm256_abs_epi32((__m256i)a); }

INLINE unsigned lane_bits(vector mask) { return (unsigned)_mm256_movemask_ps((__m256)mask); }

INLINE int any(vector mask) { return lane_bits(mask) != 0; }

INLINE vector gather_bytes(const void *table, vector places, size_t size) {
    return (vector)(size == 4 ? _mm256_i32gather_epi32(table, (__m256i)places, 4)
                              : _mm256_i32gather_epi32(table, (__m256i)places, 2));
}

INLINE vector multiply_high(vector a, vector b) {
    __m256i even = _mm256_mul_epu32((__m256i)a, (__m256i)b);
    __m256i odd =
        _mm256_mul_epu32(_mm256_srli_epi64((__m256i)a, 32), _mm256_srli_epi64((__m256i)b, 32));
    return (vector)_mm256_blend_epi32(_mm256_srli_epi64(even, 32), odd, 0xAA);
}

INLINE vector pair_up(vector high, vector low) {
    return (vector)_mm256_blend_epi16((__m256i)low, (__m256i)shift_left(high, 16), 0xAA);
}

INLINE vector multiply_pairs(vector a, vector b) {
    return (vector)_mm256_madd_epi16((__m256i)a, (__m256i)b);
}

INLINE vector slide(vector older, vector newer) {
    __m256i middle = _mm256_permute2x128_si256((__m256i)older, (__m256i)newer, 0x21);
    return (vector)_mm256_alignr_epi8(middle, (__m256i)older, 4);
}

INLINE vector sum_each(const vector rows[LANES]) {
    const __m256i *r = (const __m256i *)rows;
    __m256i low = _mm256_hadd_epi32(_mm256_hadd_epi32(r[0], r[1]), _mm256_hadd_epi32(r[2], r[3]));
    __m256i high = _mm256_hadd_epi32(_mm256_hadd_epi32(r[4], r[5]), _mm256_hadd_epi32(r[6], r[7]));
    return (vector)_mm256_add_epi32(_mm256_blend_epi32(low, high, 0xF0),
                                    _mm256_permute2x128_si256(low, high, 0x21));
}

INLINE int32_t sum(vector a) {
    __m128i half =
        _mm_add_epi32(_mm256_castsi256_si128((__m256i)a), _mm256_extracti128_si256((__m256i)a, 1));
    half = _mm_add_epi32(half, _mm_shuffle_epi32(half, 0x4E));
    return _mm_cvtsi128_si32(_mm_add_epi32(half, _mm_shuffle_epi32(half, 0xB1)));
}

INLINE void transpose(const int32_t *from, size_t from_pitch, int32_t *to, size_t to_pitch) {
    UNROLLED for (int half = 0; half < 8; half += 4) {
        __m256i r[4];
        UNROLLED for (int i = 0; i < 4; i++) {
            r[i] = _mm256_loadu2_m128i((const __m128i *)(from + (i + 4) * from_pitch + half),
                                       (const __m128i *)(from + i * from_pitch + half));
        }
        __m256i a = _mm256_unpacklo_epi32(r[0], r[1]), b = _mm256_unpacklo_epi32(r[2], r[3]);
        __m256i c = _mm256_unpackhi_epi32(r[0], r[1]), d = _mm256_unpackhi_epi32(r[2], r[3]);
        store(to + half * to_pitch, (vector)_mm256_unpacklo_epi64(a, b));
        store(to + (half + 1) * to_pitch, (vector)_mm256_unpackhi_epi64(a, b));
        store(to + (half + 2) * to_pitch, (vector)_mm256_unpacklo_epi64(c, d));
        store(to + (half + 3) * to_pitch, (vector)_mm256_unpackhi_epi64(c, d));
    }
}
#else
INLINE vector choose(vector mask, vector yes, vector no) { return (yes & mask) | (no & ~mask); }

INLINE vector minimum(vector a, vector b) { return choose(a < b, a, b); }

INLINE vector maximum(vector a, vector b) { return choose(a > b, a, b); }

INLINE vector magnitude(vector a) { return (a ^ a >> 31) - (a >> 31); }

/* A bit for each lane of a mask. */
INLINE unsigned lane_bits(vector mask) {
    mask &= 1 << LANE_NUMBERS;
    return (unsigned)(mask[0] | mask[1] | mask[2] | mask[3]);
}

INLINE int any(vector mask) {
    uint64_t halves[2];
    memcpy(halves, &mask, sizeof halves);
    return (halves[0] | halves[1]) != 0;
}

/* The four bytes at each of the places, which are `size` bytes apart. */
INLINE vector gather_bytes(const void *table, vector places, size_t size) {
    int32_t found[LANES];
    UNROLLED for (int i = 0; i < LANES; i++) {
        memcpy(&found[i], (const char *)table + places[i] * size, sizeof *found);
    }
    return (vector){found[0], found[1], found[2], found[3]};
}

/* The high half of each unsigned product. */
INLINE vector multiply_high(vector a, vector b) {
    typedef uint64_t long_vector __attribute__((vector_size(8 * LANES)));
    long_vector products = __builtin_convertvector((unsigned_vector)a, long_vector) *
                           __builtin_convertvector((unsigned_vector)b, long_vector);
    return __builtin_convertvector(products >> 32, vector);
}

/* Two 16-bit numbers in each lane. */
INLINE vector pair_up(vector high, vector low) { return shift_left(high, 16) | (low & 0xFFFF); }

/* The product of the high halves plus that of the low halves. */
INLINE vector multiply_pairs(vector a, vector b) {
    int16_t left[2 * LANES], right[2 * LANES];
    uint32_t products[2 * LANES];
    memcpy(left, &a, sizeof a);
    memcpy(right, &b, sizeof b);
    for (int i = 0; i < 2 * LANES; i++) {
        products[i] = (uint32_t)(left[i] * right[i]);
    }
    unsigned_vector even = {products[0], products[2], products[4], products[6]};
    unsigned_vector odd = {products[1], products[3], products[5], products[7]};
    return (vector)(even + odd);
}

/* `older` without its first lane, and then the first lane of `newer`. */
INLINE vector slide(vector older, vector newer) {
    return (vector){older[1], older[2], older[3], newer[0]};
}

/* Sums wrap. */
INLINE int32_t sum(vector a) {
    return (int32_t)((uint32_t)a[0] + (uint32_t)a[1] + (uint32_t)a[2] + (uint32_t)a[3]);
}

INLINE vector sum_each(const vector rows[LANES]) {
    return (vector){sum(rows[0]), sum(rows[1]), sum(rows[2]), sum(rows[3])};
}

/* Turn a square of LANES rows, which lie a pitch apart. */
INLINE void transpose(const int32_t *from, size_t from_pitch, int32_t *to, size_t to_pitch) {
    vector a = load(from), b = load(from + from_pitch);
    vector c = load(from + 2 * from_pitch), d = load(from + 3 * from_pitch);
    UNROLLED for (int i = 0; i < LANES; i++) {
        store(to + i * to_pitch, (vector){a[i], b[i], c[i], d[i]});
    }
}
#endif

INLINE vector gather(const int32_t *table, vector places) {
    return gather_bytes(table, places, sizeof *table);
}

/* The table has room for one more entry. */
INLINE vector gather_shorts(const int16_t *table, vector places) {
    vector found = gather_bytes(table, places, sizeof *table);
    return shift_left(found, __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 16 : 0) >> 16;
}

INLINE vector clamp_lanes(vector a, int32_t low, int32_t high) {
    return minimum(maximum(a, splat(low)), splat(high));
}

/* Division towards zero. Doubles make it exact for all 32-bit numbers. */
INLINE vector divide(vector a, vector b) {
#if defined(WIDE_LANES) /* Without optimisation, GCC 12 crashes on the general form. */
    __m256i left[2], right[2];
    memcpy(left, &a, sizeof a);
    memcpy(right, &b, sizeof b);
    UNROLLED for (int i = 0; i < 2; i++) {
        left[i] = _mm512_cvttpd_epi32(_mm512_cvtepi32_pd(left[i]) / _mm512_cvtepi32_pd(right[i]));
    }
    return (vector)_mm512_inserti32x8(_mm512_castsi256_si512(left[0]), left[1], 1);
#else
    return __builtin_convertvector(__builtin_convertvector(a, double_vector) /
                                       __builtin_convertvector(b, double_vector),
                                   vector);
#endif
}

#endif
