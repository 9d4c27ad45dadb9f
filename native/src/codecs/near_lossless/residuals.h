/* The context model of quantised residuals (spec/codecs/near-lossless.md, "Residuals"). */
#ifndef ECGZ_NEAR_LOSSLESS_RESIDUALS_H
#define ECGZ_NEAR_LOSSLESS_RESIDUALS_H

#include "codecs/range_decoder.h"
#include "codecs/wavelet/bands.h"
#include "codecs/wavelet/fixed_point.h"

enum {
    ESCAPE_ACTIVITY = 256, /* From here on, residuals are too large for unary decisions. */
    REGIMES = 23,
    RESIDUAL_UNARY_LIMIT = 8,
    RESIDUAL_PHASES = 32,
    MAX_SIZE = 63
};

/* What carries on from lead to lead. */
typedef struct {
    bit_model unary[REGIMES][4], signs[16];
    integer_model escape;
    uint8_t regimes[ESCAPE_ACTIVITY]; /* floor(sqrt(2 * activity)) */
} residual_model;

/* What starts afresh with each lead. The means are 4096 times those of the residuals' sizes. */
typedef struct {
    int32_t fast_mean, slow_mean, *by_phase; /* One for each phase of each kind of zone. */
    int sign_context;
    const zone *here;
    uint8_t *sizes; /* By frame, and a 0 after them: this lead's so far, then the lead before's. */
    int32_t behind; /* The size in the lead before, one frame back. */
} residual_state;

static inline void start_residual_model(residual_model *model) {
    for (int activity = 0, root = 0; activity < ESCAPE_ACTIVITY; activity++) {
        root += (root + 1) * (root + 1) <= 2 * activity;
        model->regimes[activity] = (uint8_t)root;
    }
}

static inline int32_t *phase_mean(residual_state *state, int32_t frame) {
    while (frame >= state->here->end) {
        state->here++;
    }
    int64_t phase = clamp((frame - state->here->anchor + 64) >> 2, 0, RESIDUAL_PHASES - 1);
    return &state->by_phase[RESIDUAL_PHASES * state->here->kind + phase];
}

static inline int64_t decode_small_residual(range_decoder *decoder, residual_model *model,
                                            int32_t activity, int sign_context) {
    bit_model *unary = model->unary[model->regimes[activity]];
    if (!decode_adaptive_bit(decoder, unary)) {
        return 0;
    }
    int64_t magnitude = 1;
    while (decode_adaptive_bit(decoder, &unary[least(magnitude, 3)])) {
        if (UNLIKELY(++magnitude == RESIDUAL_UNARY_LIMIT)) {
            magnitude += magnitude_of(decode_escape(decoder, &model->escape));
            break;
        }
    }
    return magnitude * (1 - 2 * decode_adaptive_bit(decoder, &model->signs[sign_context]));
}

/* Frames must come in order. */
static inline int64_t decode_residual(range_decoder *decoder, residual_model *model,
                                      residual_state *state, int32_t frame) {
    int32_t *by_phase = phase_mean(state, frame);
    uint8_t *sizes = state->sizes + frame;
    int32_t activity = ((state->fast_mean + 2 * state->slow_mean + *by_phase) >> 8) +
                       state->behind + 2 * sizes[0] + sizes[1];
    int64_t residual = UNLIKELY(activity >= ESCAPE_ACTIVITY)
                           ? decode_escape(decoder, &model->escape)
                           : decode_small_residual(decoder, model, activity, state->sign_context);
    int32_t size = (int32_t)least(magnitude_of(residual), MAX_SIZE);
    state->behind = sizes[0];
    sizes[0] = (uint8_t)size;
    state->fast_mean += (4096 * size - state->fast_mean) >> 2;
    state->slow_mean += (4096 * size - state->slow_mean) >> 5;
    *by_phase += (4096 * size - *by_phase) >> 6;
    state->sign_context = 4 * (state->sign_context & 3) + (residual != 0) + (residual < 0);
    return residual;
}

#endif
