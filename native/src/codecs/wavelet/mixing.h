/* A bit's probability as a sum of four learnt logits (spec/codecs/wavelet.md, "Logistic mixing").
 */
#ifndef ECGZ_WAVELET_MIXING_H
#define ECGZ_WAVELET_MIXING_H

#include "codecs/range_decoder.h"
#include "codecs/wavelet/fixed_point.h"

/* A block has under 2^30 decisions, which each move a logit by under 2^14. */
typedef struct {
    int64_t logit;       /* In 2^-16 bits. */
    int64_t information; /* In 2^-16: the sum of p * (1 - p) over the decisions seen. */
} context_weight;

#define TABLE_4(f, i) f(i), f((i) + 1), f((i) + 2), f((i) + 3)
#define TABLE_16(f, i) TABLE_4(f, i), TABLE_4(f, (i) + 4), TABLE_4(f, (i) + 8), TABLE_4(f, (i) + 12)
#define TABLE_64(f, i)                                                                             \
    TABLE_16(f, i), TABLE_16(f, (i) + 16), TABLE_16(f, (i) + 32), TABLE_16(f, (i) + 48)
#define TABLE_256(f, i)                                                                            \
    TABLE_64(f, i), TABLE_64(f, (i) + 64), TABLE_64(f, (i) + 128), TABLE_64(f, (i) + 192)
#define P_UNLIKELY(logit) ((1 << 22) / (((64 + (logit) % 64) << (logit) / 64) + 64))
#define LEARNING_RATE(information) (81920 / ((information) + 6))

/* A Newton step: the more a weight has seen, the less it moves. */
static inline void update_weight(context_weight *weight, int64_t error, int64_t information) {
    static const uint16_t rates[256] = {TABLE_256(LEARNING_RATE, 0)};
    weight->logit += (error * rates[weight->information >> 16] + 32768) >> 16;
    weight->information += weight->information < 255 << 16 ? information : 0;
}

__attribute__((always_inline)) static inline int
decode_mixed_bit(range_decoder *decoder, context_weight *a, context_weight *b, context_weight *c,
                 context_weight *d) {
    static const uint16_t p_unlikely[1024] = {TABLE_256(P_UNLIKELY, 0), TABLE_256(P_UNLIKELY, 256),
                                              TABLE_256(P_UNLIKELY, 512),
                                              TABLE_256(P_UNLIKELY, 768)};
    int64_t logit = (a->logit + b->logit + c->logit + d->logit) >> 10;
    int64_t unlikely = p_unlikely[least(magnitude_of(logit), 1023)];
    int64_t probability = logit < 0 ? unlikely : 65536 - unlikely;
    int bit = decode_bit(decoder, (uint32_t)probability);
    int64_t error = 65536 * bit - probability, information = unlikely * (65536 - unlikely) >> 16;
    update_weight(a, error, information);
    update_weight(b, error, information);
    update_weight(c, error, information);
    update_weight(d, error, information);
    return bit;
}

#endif
