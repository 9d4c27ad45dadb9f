/* The inverse CDF 9/7 wavelet as integer lifting (spec/codecs/wavelet.md, "Synthesis"). */
#ifndef ECGZ_WAVELET_LIFTING_H
#define ECGZ_WAVELET_LIFTING_H

#include "codecs/block.h"

/* Turn a row's coefficients, of magnitude at most 2^42, into its series. `spare` has room for half
 * of them, rounded up. */
#define synthesise ECGZ_ON_PATH(ecgz_synthesise)
void synthesise(int64_t *row, size_t length, int levels, int64_t *spare);

#endif
