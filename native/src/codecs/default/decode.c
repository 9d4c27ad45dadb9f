/* Decode blocks of `default`, as many side by side as fill the lanes. */
#include "codecs/default/decode_pass.h"

/* Return 0 if memory ran out. */
static int decode_strips(const strip *strips, size_t count, distribution_cache *cache) {
    int enough = 1;
    for (size_t taken = 0; enough && count; strips += taken, count -= taken) {
#if defined(__AVX512F__)
        taken = strips_in_pass(strips, count, 2 * LANES);
        if (lanes_of(strips, taken) > LANES) {
            enough = ecgz_default_decode_wide_pass(strips, taken, cache);
            continue;
        }
#endif
        taken = strips_in_pass(strips, count, LANES);
        enough = decode_pass(strips, taken, cache);
    }
    return enough;
}

enum { BATCH = 8 };

static void decode_batch(ecgz_block *blocks, size_t count, distribution_cache *cache) {
    block_parameters parameters[BATCH];
    strip strips[BATCH * MOST_STRIPS];
    size_t strip_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (read_parameters(&blocks[i], 0, &parameters[i])) {
            for (int32_t number = 0; number < parameters[i].design.strips; number++) {
                strips[strip_count++] = (strip){&parameters[i].predicted, number};
            }
        }
    }
    int enough = cache && decode_strips(strips, strip_count, cache);
    for (size_t i = 0; i < count; i++) {
        if (!enough) {
            out_of_memory(&blocks[i]);
        }
        finish_block(&blocks[i], &parameters[i]);
        free_parameters(&blocks[i], &parameters[i]);
    }
}

ECGZ_API void ECGZ_ON_PATH(ecgz_decode_default)(ecgz_block *blocks, size_t count) {
    distribution_cache *cache = new_distribution_cache();
    for (size_t done = 0; done < count; done += BATCH) {
        decode_batch(blocks + done, count - done < BATCH ? count - done : BATCH, cache);
    }
    free(cache);
}
