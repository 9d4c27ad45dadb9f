/* SHA-256, as FIPS 180-4 defines it. */
#ifndef ECGZ_SHA256_H
#define ECGZ_SHA256_H

#include "ecgz.h"

enum { SHA256_BYTES = 32, SHA256_BLOCK_BYTES = 64 };

typedef struct {
    uint32_t state[8];
    uint8_t block[SHA256_BLOCK_BYTES];
    uint64_t size;
} sha256;

sha256 ecgz_start_sha256(void);
void ecgz_add_to_sha256(sha256 *hash, ecgz_bytes data);
int ecgz_sha256_is(sha256 *hash, const uint8_t *digest);

#endif
