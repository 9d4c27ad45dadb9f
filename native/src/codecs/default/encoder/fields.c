/* The encoder's two uses of the range coder: sections of fields, and derived leads. Each returns
 * the size that it needs, which may be more than `room`, or 0 if memory ran out. */
#include "codecs/default/derived.h"
#include "codecs/range_encoder.h"

enum { MOST_NAMES = 16, MOST_PERIOD = 64 };

/* `numbers` holds series, each as the number of its name, its length, and its values. */
ECGZ_API size_t ECGZ_ON_PATH(ecgz_write_fields)(const int64_t *numbers, size_t count, uint8_t *out,
                                                size_t room) {
    integer_model *models = calloc(MOST_NAMES, sizeof *models);
    if (!models) {
        return 0;
    }
    range_encoder encoder = start_range_encoder(out, room);
    for (const int64_t *series = numbers; series < numbers + count; series += 2 + series[1]) {
        for (int64_t i = 0; i < series[1]; i++) {
            encode_integer(&encoder, &models[series[0]], series[2 + i]);
        }
    }
    free(models);
    return finish_range_encoder(&encoder);
}

INLINE vector change_costs(vector changes) {
    return minimum(magnitude(changes), splat(1)) + minimum(magnitude(changes), splat(4));
}

/* `_best_period` of bitstream/fields.py. `padded` has MOST_PERIOD zeros, and then the items. */
ECGZ_API int ECGZ_ON_PATH(ecgz_best_period)(const int32_t *padded, int count) {
    const int32_t *items = padded + MOST_PERIOD;
    int32_t least = INT32_MAX, best = 1;
    for (int period = 1; period <= MOST_PERIOD; period++) {
        /* The vectors end with the last item, so the first may start among the zeros. */
        vector costs = {0};
        for (int at = count - LANES; at > -LANES; at -= LANES) {
            vector earlier = at - period < -LANES ? splat(0) : load(items + at - period);
            costs += change_costs(load(items + at) - earlier);
        }
        best = sum(costs) < least ? period : best;
        least = sum(costs) < least ? sum(costs) : least;
    }
    return best;
}

/* `first` is that of the lead's lattice. */
typedef struct {
    int64_t number, first;
    relation rule;
} derived_lead;

/* Return the residual as a decoder reads it. */
INLINE int64_t write_residual(range_encoder *encoder, bit_model *unary, bit_model *raw,
                              int64_t residual) {
    int64_t zigzag = 2 * residual ^ residual >> 63;
    for (int ones = 0; ones < UNARY_BITS; ones++) {
        if (!encode_adaptive_bit(encoder, &unary[ones], ones != zigzag)) {
            return residual;
        }
    }
    for (int bit = 0; bit < 32; bit++) {
        encode_adaptive_bit(encoder, &raw[bit], (int)(residual >> bit & 1));
    }
    return residual & 0xFFFFFFFF;
}

ECGZ_API size_t ECGZ_ON_PATH(ecgz_write_derived)(const derived_lead *leads, size_t count,
                                                 const int32_t *indices, size_t frames,
                                                 uint8_t *out, size_t room) {
    frame_context *earlier = calloc(frames, sizeof *earlier);
    if (!earlier) {
        return 0;
    }
    range_encoder encoder = start_range_encoder(out, room);
    for (size_t i = 0; i < count; i++) {
        const derived_lead lead = leads[i];
        const int32_t *row = indices + lead.number * frames;
        const int32_t *left = indices + lead.rule.left * frames,
                      *right = indices + lead.rule.right * frames;
        derived_model model = {0};
        for (size_t t = 0; t < frames; t++) {
            int64_t exact = exact_index(&lead.rule, left[t], right[t]);
            bit_model *unary =
                unary_models(&model, lead.rule.context, exact, lead.first, earlier[t]);
            int64_t residual = write_residual(&encoder, unary, model.raw, row[t] - (exact >> 12));
            note_residual(&model, exact, residual, &earlier[t]);
        }
    }
    free(earlier);
    return finish_range_encoder(&encoder);
}
