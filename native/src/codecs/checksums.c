/* The CRC-32 of zlib and PNG, over bytes and over a block's samples. */
#include <string.h>

#include "codecs/kernels.h"

#define POLYNOMIAL 0xEDB88320U
#define STEP(crc) ((crc) >> 1 ^ ((crc)&1 ? POLYNOMIAL : 0))
#define NIBBLE(value) STEP(STEP(STEP(STEP(value##U))))

static uint32_t by_nibbles(uint32_t crc, const uint8_t *data, size_t size) {
    static const uint32_t table[16] = {NIBBLE(0),  NIBBLE(1),  NIBBLE(2),  NIBBLE(3),
                                       NIBBLE(4),  NIBBLE(5),  NIBBLE(6),  NIBBLE(7),
                                       NIBBLE(8),  NIBBLE(9),  NIBBLE(10), NIBBLE(11),
                                       NIBBLE(12), NIBBLE(13), NIBBLE(14), NIBBLE(15)};
    for (size_t i = 0; i < size; i++) {
        crc ^= data[i];
        crc = crc >> 4 ^ table[crc & 15];
        crc = crc >> 4 ^ table[crc & 15];
    }
    return crc;
}

#if defined(__PCLMUL__)
#include <immintrin.h>

enum { STRIDE = 64, WORTH_BYTES = STRIDE };

static __m128i fold(__m128i sum, __m128i powers, __m128i next) {
    return _mm_clmulepi64_si128(sum, powers, 0x00) ^ _mm_clmulepi64_si128(sum, powers, 0x11) ^ next;
}

/* Carry-less folding (Gopal et al. 2009). The constants are the reflected x^(n + 32) and
 * x^(n - 32) modulo the polynomial, for distances n of 512 and 128 bits. */
static uint32_t by_strides(uint32_t crc, const uint8_t *data, size_t size) {
    const __m128i far = _mm_set_epi64x(0x1C6E41596, 0x154442BD4);
    const __m128i near = _mm_set_epi64x(0x0CCAA009E, 0x1751997D0);
    __m128i sums[4], next[4];
    memcpy(sums, data, STRIDE);
    sums[0] ^= _mm_cvtsi32_si128((int)crc);
    for (size_t at = STRIDE; at < size; at += STRIDE) {
        memcpy(next, data + at, STRIDE);
        sums[0] = fold(sums[0], far, next[0]), sums[1] = fold(sums[1], far, next[1]);
        sums[2] = fold(sums[2], far, next[2]), sums[3] = fold(sums[3], far, next[3]);
    }
    __m128i rest = fold(fold(fold(sums[0], near, sums[1]), near, sums[2]), near, sums[3]);
    return by_nibbles(0, (const uint8_t *)&rest, sizeof rest);
}

#elif defined(__ARM_FEATURE_CRC32) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#include <arm_acle.h>

enum { STRIDE = 8, WORTH_BYTES = STRIDE };

static uint32_t by_strides(uint32_t crc, const uint8_t *data, size_t size) {
    for (size_t at = 0; at < size; at += STRIDE) {
        uint64_t word = 0;
        memcpy(&word, data + at, STRIDE);
        crc = __crc32d(crc, word);
    }
    return crc;
}

#else
enum { STRIDE = 8, WORTH_BYTES = 1024 };

/* Slicing by eight (Kounavis and Berry 2005). The tables take a microsecond or two to make. */
static uint32_t by_strides(uint32_t crc, const uint8_t *data, size_t size) {
    uint32_t tables[STRIDE][256];
    for (int byte = 0; byte < 256; byte++) {
        tables[0][byte] = by_nibbles((uint32_t)byte, (const uint8_t *)"", 1);
    }
    for (int slice = 1; slice < STRIDE; slice++) {
        for (int byte = 0; byte < 256; byte++) {
            uint32_t before = tables[slice - 1][byte];
            tables[slice][byte] = before >> 8 ^ tables[0][before & 255];
        }
    }
    for (const uint8_t *at = data; at < data + size; at += STRIDE) {
        crc = tables[7][at[0] ^ (crc & 255)] ^ tables[6][at[1] ^ (crc >> 8 & 255)] ^
              tables[5][at[2] ^ (crc >> 16 & 255)] ^ tables[4][at[3] ^ crc >> 24] ^
              tables[3][at[4]] ^ tables[2][at[5]] ^ tables[1][at[6]] ^ tables[0][at[7]];
    }
    return crc;
}
#endif

uint32_t ECGZ_ON_PATH(ecgz_crc32)(uint32_t seed, const uint8_t *data, size_t size) {
    if (size < WORTH_BYTES) {
        return ~by_nibbles(~seed, data, size);
    }
    size_t bulk = size - size % STRIDE;
    return ~by_nibbles(by_strides(~seed, data, bulk), data + bulk, size - bulk);
}

enum { LANES = 8, CHUNK_BYTES = 1 << 14 };
typedef uint32_t words __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef uint16_t halves __attribute__((vector_size(2 * LANES), aligned(2), may_alias));

static uint32_t wide_check(const int32_t *samples, size_t count) {
    uint8_t chunk[CHUNK_BYTES];
    uint32_t crc = 0;
    for (size_t done = 0, bytes = 0; done < count; bytes = 0) {
        for (; done < count && bytes < CHUNK_BYTES; done++) {
            for (int shift = 0; shift < 32; shift += 8) {
                chunk[bytes++] = (uint8_t)((uint32_t)samples[done] >> shift);
            }
        }
        crc = ECGZ_ON_PATH(ecgz_crc32)(crc, chunk, bytes);
    }
    return crc;
}

/* spec/format.md, "Blocks": of 16 bits a sample where all fit, and else of 32. */
uint32_t ECGZ_ON_PATH(ecgz_sample_check)(const int32_t *samples, size_t count) {
    uint16_t chunk[CHUNK_BYTES / 2];
    uint32_t crc = 0;
    words bits = {0};
    for (size_t done = 0; done < count; done += CHUNK_BYTES / 2) {
        size_t size = count - done < CHUNK_BYTES / 2 ? count - done : CHUNK_BYTES / 2;
        for (size_t i = 0; i < size; i += LANES) {
            words some = {0};
            if (i + LANES <= size) {
                some = *(const words *)(samples + done + i);
            } else {
                memcpy(&some, samples + done + i, (size - i) * sizeof *samples);
            }
            bits |= some + 0x8000;
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
            some = some << 8 | (some >> 8 & 255);
#endif
            *(halves *)(chunk + i) = __builtin_convertvector(some, halves);
        }
        crc = ECGZ_ON_PATH(ecgz_crc32)(crc, (const uint8_t *)chunk, 2 * size);
    }
    for (int lane = 0; lane < LANES; lane++) {
        if (bits[lane] >> 16) {
            return wide_check(samples, count);
        }
    }
    return crc;
}
