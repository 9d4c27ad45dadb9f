#include "reader/sha256.h"

#include <string.h>

/* The first 32 bits of the fractions of the cube roots of the first 64 primes. */
static const uint32_t ROUND_CONSTANTS[64] = {
    0x428A2F98, 0x71374491, 0xB5C0FBCF, 0xE9B5DBA5, 0x3956C25B, 0x59F111F1, 0x923F82A4, 0xAB1C5ED5,
    0xD807AA98, 0x12835B01, 0x243185BE, 0x550C7DC3, 0x72BE5D74, 0x80DEB1FE, 0x9BDC06A7, 0xC19BF174,
    0xE49B69C1, 0xEFBE4786, 0x0FC19DC6, 0x240CA1CC, 0x2DE92C6F, 0x4A7484AA, 0x5CB0A9DC, 0x76F988DA,
    0x983E5152, 0xA831C66D, 0xB00327C8, 0xBF597FC7, 0xC6E00BF3, 0xD5A79147, 0x06CA6351, 0x14292967,
    0x27B70A85, 0x2E1B2138, 0x4D2C6DFC, 0x53380D13, 0x650A7354, 0x766A0ABB, 0x81C2C92E, 0x92722C85,
    0xA2BFE8A1, 0xA81A664B, 0xC24B8B70, 0xC76C51A3, 0xD192E819, 0xD6990624, 0xF40E3585, 0x106AA070,
    0x19A4C116, 0x1E376C08, 0x2748774C, 0x34B0BCB5, 0x391C0CB3, 0x4ED8AA4A, 0x5B9CCA4F, 0x682E6FF3,
    0x748F82EE, 0x78A5636F, 0x84C87814, 0x8CC70208, 0x90BEFFFA, 0xA4506CEB, 0xBEF9A3F7, 0xC67178F2};

/* Likewise, of the square roots of the first 8. */
sha256 ecgz_start_sha256(void) {
    return (sha256){.state = {0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A, 0x510E527F,
                              0x9B05688C, 0x1F83D9AB, 0x5BE0CD19}};
}

static uint32_t rotate(uint32_t word, int by) { return word >> by | word << (32 - by); }

static void compress(sha256 *hash) {
    uint32_t w[64], v[8];
    for (size_t t = 0; t < 16; t++) {
        const uint8_t *at = hash->block + 4 * t;
        w[t] = (uint32_t)at[0] << 24 | at[1] << 16 | at[2] << 8 | at[3];
    }
    for (int t = 16; t < 64; t++) {
        w[t] = w[t - 16] + (rotate(w[t - 15], 7) ^ rotate(w[t - 15], 18) ^ w[t - 15] >> 3) +
               w[t - 7] + (rotate(w[t - 2], 17) ^ rotate(w[t - 2], 19) ^ w[t - 2] >> 10);
    }
    memcpy(v, hash->state, sizeof v);
    for (int t = 0; t < 64; t++) {
        uint32_t first = v[7] + (rotate(v[4], 6) ^ rotate(v[4], 11) ^ rotate(v[4], 25)) +
                         ((v[4] & v[5]) ^ (~v[4] & v[6])) + ROUND_CONSTANTS[t] + w[t];
        uint32_t second = (rotate(v[0], 2) ^ rotate(v[0], 13) ^ rotate(v[0], 22)) +
                          ((v[0] & v[1]) ^ (v[0] & v[2]) ^ (v[1] & v[2]));
        memmove(v + 1, v, 7 * sizeof *v);
        v[4] += first;
        v[0] = first + second;
    }
    for (int i = 0; i < 8; i++) {
        hash->state[i] += v[i];
    }
}

static void add_byte(sha256 *hash, uint8_t byte) {
    hash->block[hash->size++ % SHA256_BLOCK_BYTES] = byte;
    if (hash->size % SHA256_BLOCK_BYTES == 0) {
        compress(hash);
    }
}

void ecgz_add_to_sha256(sha256 *hash, ecgz_bytes data) {
    for (size_t i = 0; i < data.size; i++) {
        add_byte(hash, data.data[i]);
    }
}

int ecgz_sha256_is(sha256 *hash, const uint8_t *digest) {
    uint64_t bits = 8 * hash->size;
    add_byte(hash, 0x80);
    while (hash->size % SHA256_BLOCK_BYTES != SHA256_BLOCK_BYTES - sizeof bits) {
        add_byte(hash, 0);
    }
    for (int shift = 56; shift >= 0; shift -= 8) {
        add_byte(hash, (uint8_t)(bits >> shift));
    }
    int same = 1;
    for (int i = 0; i < SHA256_BYTES; i++) {
        same &= digest[i] == (uint8_t)(hash->state[i / 4] >> (24 - 8 * (i % 4)));
    }
    return same;
}
