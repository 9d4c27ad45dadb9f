/* The codec `beats`: a beat model, and a plane of its residual (spec/codecs/beats.md, "Block"). */
#include "codecs/beats/model.h"
#include "codecs/wavelet/wavelet.h"

static void decode_with_model(ecgz_block *block, const beat_model *model) {
    plane series = {block->leads, block->frames, zones_of(model), .adaptive_steps = true};
    if (decode_only_plane(block, SECTION_COEFFICIENTS, &series)) {
        for (size_t row = 0; row < series.rows; row++) {
            add_beats(model, row, row_of(&series, row), series.length);
        }
        store_samples(block, &series);
    }
    free(series.values);
}

ECGZ_API void ECGZ_ON_PATH(ecgz_decode_beats)(ecgz_block *blocks, size_t count) {
    for (ecgz_block *block = blocks; block < blocks + count; block++) {
        beat_model model = {0}; /* With no beats and no zones, the block is one of `wavelet`. */
        if (!has_beat_model(block) || decode_beat_model(block, &model)) {
            decode_with_model(block, &model);
        }
        free_beat_model(&model);
    }
}
