/* The passes of `default` in vectors of sixteen lanes. */
#if defined(__AVX512F__)
#define WIDE_LANES
#include "codecs/default/decode_pass.h"

int ecgz_default_decode_wide_pass(const strip *strips, size_t count, distribution_cache *cache) {
    return decode_pass(strips, count, cache);
}
#endif
