/* The codec `wavelet`, whose last step `beats` shares (spec/codecs/wavelet.md, "Block"). */
#ifndef ECGZ_WAVELET_WAVELET_H
#define ECGZ_WAVELET_WAVELET_H

#include "codecs/wavelet/plane.h"

/* Round each row into the lead that the block's order gives it, or refuse the block. */
#define store_samples ECGZ_ON_PATH(ecgz_store_samples)
void store_samples(ecgz_block *block, const plane *series);

ECGZ_API ecgz_decoder ECGZ_ON_PATH(ecgz_decode_wavelet);

#endif
