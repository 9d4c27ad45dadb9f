#include "codecs/wavelet/coefficients.h"

#include <string.h>

enum { GROUP = 8, UNARY_LIMIT = 12, QUIET = 512 };

/* How far the decoding of a band has come. */
typedef struct {
    range_decoder decoder;
    coefficient_model *model;
    band_context context;
    size_t index;
    int64_t previous1, previous2;
    int64_t recent; /* 4096 times the mean of the recent magnitudes. */
} band_state;

void start_coefficient_model(coefficient_model *model) {
    for (int activity = 0; activity < 20; activity++) {
        context_weight *unary = model->activity[activity].unary;
        unary[0].logit = (6 * activity - 64) * 4096;
        unary[1].logit = unary[2].logit = unary[3].logit = (4 * activity - 56) * 4096;
    }
}

/* An index below 0 wraps around, and so is outside too. */
static inline int64_t value_at(context_values list, size_t index) {
    return index < list.count ? list.values[index] : 0;
}

static inline int sign_class(int64_t value) { return (value != 0) + (value < 0); }

/* 0, 1, 2, 3, 4, 4, 5, 5, 6, 6, 6, 6, 7... for 0, 1, 2... */
static inline int64_t log_bucket(int64_t value) {
    int extra = bit_length((uint64_t)value | 3) - 2;
    return 2 * extra + (value >> extra);
}

/* The context of the next value's position in its zone. Zones that lie behind are dropped. */
static inline magnitude_context *phase_context(band_state *state) {
    band_context *context = &state->context;
    int64_t phase = 0;
    if (context->zones.count) {
        int64_t position = context->first + (int64_t)(state->index << context->level);
        while (position >= context->zones.items->end) {
            context->zones.items++;
        }
        const zone *here = context->zones.items;
        int64_t offset = (position - here->anchor) >> most(context->level, 2);
        phase = PHASES_A_KIND * here->kind + clamp(offset + 7, 0, PHASES_A_KIND - 1);
    }
    return &state->model->phase[context->level][phase];
}

static inline bool starts_quiet_group(const band_state *state) {
    return state->index % GROUP == 0 && state->recent < QUIET &&
           !(state->previous1 | state->previous2) &&
           !any_among(state->context.parents, state->index / 2, GROUP / 2);
}

static inline bool decode_group_flag(band_state *state, magnitude_context *phase) {
    coefficient_model *model = state->model;
    bool beside = any_among(state->context.previous_row, state->index, GROUP);
    return decode_mixed_bit(&state->decoder, &model->activity[log_bucket(state->recent)].group,
                            &model->shape[state->context.level].group, &phase->group,
                            &model->lead[beside].group);
}

static inline int64_t parent_of(const band_state *state) {
    return value_at(state->context.parents, state->index / 2);
}

static inline int64_t parent_neighbour_of(const band_state *state) {
    return value_at(state->context.parents, state->index / 2 + 2 * (state->index & 1) - 1);
}

/* The value of the row before, `offset` from the next value's index. */
static inline int64_t beside(const band_state *state, int offset) {
    return value_at(state->context.previous_row, state->index + (size_t)offset);
}

/* The high part of a magnitude is unary, and its `shift` low bits are stored as they are. */
static inline int64_t decode_magnitude(band_state *state, magnitude_context *phase) {
    coefficient_model *model = state->model;
    int64_t previous = magnitude_of(state->previous1), parent = magnitude_of(parent_of(state));
    int64_t neighbour = magnitude_of(parent_neighbour_of(state));
    int64_t nearby = 6 * previous + 3 * magnitude_of(state->previous2) + 3 * parent + 2 * neighbour;
    int64_t activity = 2 * nearby + (state->recent >> 8);
    int shift = bit_length((uint64_t)activity | 255) - 8;
    int64_t across = 2 * magnitude_of(beside(state, 0)) + magnitude_of(beside(state, -1)) +
                     magnitude_of(beside(state, 1));
    magnitude_context *by_activity =
        &model->activity[log_bucket(activity >> shift) + (shift ? 4 : 0)];
    magnitude_context *by_shape =
        &model->shape[16 * least(previous >> shift, 3) + 4 * least(parent >> shift, 3) +
                      least(neighbour >> shift, 3)];
    magnitude_context *by_lead =
        &model->lead[8 * least(log_bucket(across >> shift), 6) +
                     least(bit_length((uint64_t)state->recent >> (shift + 7)), 7)];
    int64_t magnitude = 0;
    for (; magnitude < UNARY_LIMIT; magnitude++) {
        int64_t at = least(magnitude, UNARY_CONTEXTS - 1);
        if (!decode_mixed_bit(&state->decoder, &by_activity->unary[at], &by_shape->unary[at],
                              &phase->unary[at], &by_lead->unary[at])) {
            break;
        }
    }
    if (UNLIKELY(magnitude == UNARY_LIMIT)) {
        magnitude += magnitude_of(decode_escape(&state->decoder, &model->escape));
    }
    for (; shift; shift--) {
        magnitude = 2 * least(magnitude, MAX_MAGNITUDE) + decode_bit(&state->decoder, 32768);
    }
    return least(magnitude, MAX_MAGNITUDE);
}

static inline bool decode_sign(band_state *state) {
    coefficient_model *model = state->model;
    int level = state->context.level, previous = sign_class(state->previous1);
    int family = 9 * (int)(state->index & 1) + 3 * sign_class(parent_of(state)) +
                 sign_class(parent_neighbour_of(state));
    int agreement = previous * sign_class(beside(state, -1)) % 3;
    return decode_mixed_bit(
        &state->decoder, &model->run[level][3 * previous + sign_class(state->previous2)],
        &model->parent[level][family], &model->beside[3 * sign_class(beside(state, 0)) + agreement],
        &model->family[3 * family + previous]);
}

void decode_band(range_decoder *decoder, coefficient_model *model, const band_context *context,
                 int64_t *values, size_t count) {
    band_state state = {.decoder = *decoder, .model = model, .context = *context};
    memset(values, 0, count * sizeof *values);
    while (state.index < count) {
        magnitude_context *phase = phase_context(&state);
        if (starts_quiet_group(&state)) {
            if (!decode_group_flag(&state, phase)) {
                state.recent -= (state.recent + 3) >> 2;
                state.index += GROUP;
                continue;
            }
            state.recent += 256;
        }
        int64_t magnitude = decode_magnitude(&state, phase), value = 0;
        if (magnitude) {
            value = values[state.index] = magnitude * (1 - 2 * decode_sign(&state));
        }
        state.recent += (magnitude * 4096 - state.recent) >> 4;
        state.previous2 = state.previous1;
        state.previous1 = value;
        state.index++;
    }
    *decoder = state.decoder;
}
