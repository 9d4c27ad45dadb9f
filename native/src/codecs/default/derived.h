/* The model of a derived lead's residuals, for both directions (default.md, "Derived leads"). */
#ifndef ECGZ_DEFAULT_DERIVED_H
#define ECGZ_DEFAULT_DERIVED_H

#include "codecs/default/lanes.h"
#include "codecs/default/parameters.h"
#include "codecs/range_decoder.h"

enum { UNARY_BITS = 8 };

/* All zeros at the start of a lead. */
typedef struct {
    bit_model unary[4][3][5][5][UNARY_BITS], raw[32];
    int32_t last[4];
} derived_model;

/* The residuals of the last two derived leads at a frame, in five steps. */
typedef struct {
    uint8_t context1, context2;
} frame_context;

/* 4096 times the index that the sources give, before it is rounded down. */
INLINE int64_t exact_index(const relation *rule, int32_t left, int32_t right) {
    return rule->a * (uint32_t)left + rule->b * (uint32_t)right + rule->c;
}

/* `first` is that of the lead's lattice. */
INLINE bit_model *unary_models(derived_model *model, int64_t context, int64_t exact, int64_t first,
                               frame_context earlier) {
    int64_t fraction = exact >> 10 & 3, point = (exact >> 12) + first;
    int other = context == CONTEXT_BY_LEADS ? earlier.context2 : model->last[fraction];
    return model->unary[fraction][(point > 0) + (point >= 0)][earlier.context1][other];
}

INLINE void note_residual(derived_model *model, int64_t exact, int64_t residual,
                          frame_context *earlier) {
    int64_t fraction = exact >> 10 & 3;
    model->last[fraction] = (int32_t)clamp(2 * residual + 1 - (fraction >> 1), -2, 2) + 2;
    *earlier = (frame_context){(uint8_t)model->last[fraction], earlier->context1};
}

#endif
