/* The codec `near-lossless`: prediction inside the quantisation loop
 * (spec/codecs/near-lossless.md). */
#include <string.h>

#include "codecs/beats/model.h"
#include "codecs/near_lossless/residuals.h"

#define HISTORY_LIMIT POWER(40)

enum {
    ORDER = 24,
    REACH = 2, /* Frames on each side of the present that are read from an earlier lead. */
    CROSS_TAPS = 2 * REACH + 1,
    RECENT = BATCH - 1, /* Lags up to this may reach into the batch that is being decoded. */
    WEIGHT_BITS = 12,
    MAX_WEIGHT = 1 << 15
};

typedef struct {
    int64_t step, offset;    /* The offset is in fixed point. */
    int64_t recent[RECENT];  /* The weights of the newest values, oldest first. */
    linear_combination rest; /* Those of the older values and of the earlier leads. */
    tap taps[ORDER + MAX_REFERENCES * CROSS_TAPS];
} lead_predictor;

typedef struct {
    field_reader fields;
    integer_model tolerance, offset, precision, weight;
    residual_model residuals;
    beat_model beats;
    /* A row a lead, with ORDER zeros around each. It holds first the lead's beats, and later its
     * history: what its decoded samples leave of them. */
    int64_t *histories;
    uint8_t *sizes;
    uint64_t wide; /* The `wide_bits` of all histories so far. */
} block_state;

static int64_t *history_of(const block_state *state, size_t lead) {
    return state->histories + ORDER + lead * ((size_t)state->fields.block->frames + ORDER);
}

static int64_t read_weight(block_state *state, int64_t precision) {
    int64_t limit = MAX_WEIGHT >> precision;
    const char *fault = "a predictor's weight is out of range";
    return read_field(&state->fields, &state->weight, -limit, limit, fault) * POWER(precision);
}

/* "Predictor of lead r". */
static bool read_predictor(block_state *state, size_t lead, lead_predictor *predictor) {
    const char *fault = "a predictor's tolerance, offset or precision is out of range";
    field_reader *fields = &state->fields;
    predictor->step = 2 * read_field(fields, &state->tolerance, 0, INT32_MAX, fault) + 1;
    predictor->offset =
        read_field(fields, &state->offset, INT32_MIN, INT32_MAX, fault) * POWER(FRACTION_BITS);
    int64_t precision = read_field(fields, &state->precision, 0, WEIGHT_BITS, fault);
    predictor->rest = (linear_combination){predictor->taps, 0, state->wide};
    for (int lag = ORDER; lag > RECENT; lag--) {
        add_tap(&predictor->rest, history_of(state, lead) - lag, read_weight(state, precision));
    }
    for (int i = 0; i < RECENT; i++) {
        predictor->recent[i] = read_weight(state, precision);
    }
    for (size_t other = lead > MAX_REFERENCES ? lead - MAX_REFERENCES : 0; other < lead; other++) {
        for (int shift = -REACH; shift <= REACH; shift++) {
            add_tap(&predictor->rest, history_of(state, other) + shift,
                    read_weight(state, precision));
        }
    }
    return fields->block->status == ECGZ_OK;
}

/* "Samples of lead r", for the frame at `history`. `total` is the sum over `rest` there. */
static inline int32_t reconstruct(lead_predictor *predictor, int64_t *history, int64_t total,
                                  int64_t residual) {
#pragma GCC unroll 8
    for (int i = 0; i < RECENT; i++) {
        total += predictor->recent[i] * history[i - RECENT];
    }
    int64_t base = *history + predictor->offset;
    int64_t prediction = round_to_sample(base + (total >> WEIGHT_BITS));
    int64_t change = saturated_product(residual, predictor->step, POWER(33));
    int64_t sample = saturate(prediction + change, INT32_MIN, INT32_MAX);
    *history = sample * POWER(FRACTION_BITS) - base;
    if (UNLIKELY(wide_bits(*history))) {
        *history = clamp(*history, -HISTORY_LIMIT, HISTORY_LIMIT);
        predictor->rest.wide = 1;
    }
    return (int32_t)sample;
}

/* One loop decodes and predicts, so that the processor predicts while it waits for the coder. */
static void decode_lead(block_state *state, size_t lead, lead_predictor *predictor) {
    static const zone everywhere = {.anchor = -64, .end = INT32_MAX}; /* All in the last phase. */
    size_t frames = state->fields.block->frames;
    int32_t *samples = state->fields.block->samples + lead * frames;
    int64_t *history = history_of(state, lead), totals[BATCH] = {0};
    int32_t by_phase[ZONE_KINDS * RESIDUAL_PHASES] = {0};
    residual_state context = {.by_phase = by_phase,
                              .sizes = state->sizes,
                              .here = state->beats.n_beats ? state->beats.zones : &everywhere};
    range_decoder decoder = state->fields.decoder;
    for (size_t frame = 0; frame < frames; frame++) {
        if (frame % BATCH == 0) {
            sum_taps(&predictor->rest, frame, totals);
        }
        int64_t residual = decode_residual(&decoder, &state->residuals, &context, (int32_t)frame);
        samples[frame] = reconstruct(predictor, history + frame, totals[frame % BATCH], residual);
    }
    state->fields.decoder = decoder;
    state->wide |= predictor->rest.wide;
}

static void decode_leads(ecgz_block *block, block_state *state) {
    size_t frames = block->frames;
    state->histories = allocate(block, ORDER + block->leads * (frames + ORDER), sizeof(int64_t));
    state->sizes = allocate(block, frames + 1, 1);
    if (!state->histories || !state->sizes) {
        return;
    }
    memset(state->histories, 0, ORDER * sizeof(int64_t));
    memset(state->sizes, 0, frames + 1);
    start_residual_model(&state->residuals);
    lead_predictor predictor;
    for (size_t lead = 0; lead < block->leads && read_predictor(state, lead, &predictor); lead++) {
        memset(history_of(state, lead), 0, (frames + ORDER) * sizeof(int64_t));
        add_beats(&state->beats, lead, history_of(state, lead), frames);
        decode_lead(state, lead, &predictor);
    }
}

ECGZ_API void ECGZ_ON_PATH(ecgz_decode_near_lossless)(ecgz_block *blocks, size_t count) {
    for (ecgz_block *block = blocks; block < blocks + count; block++) {
        block_state state = {.fields = start_fields(block, SECTION_RESIDUALS)};
        if (!has_beat_model(block) || decode_beat_model(block, &state.beats)) {
            decode_leads(block, &state);
        }
        free(state.sizes);
        free(state.histories);
        free_beat_model(&state.beats);
    }
}
