#include "codecs/wavelet/wavelet.h"

#include <string.h>

enum { MAX_LEADS = 256 };

static void round_row(const int64_t *series, int32_t *samples, size_t frames) {
#pragma GCC unroll 4
    for (size_t frame = 0; frame < frames; frame++) {
        samples[frame] = round_to_sample(series[frame]);
    }
}

void store_samples(ecgz_block *block, const plane *series) {
    field_reader fields = start_fields(block, SECTION_PARAMETERS);
    integer_model lehmer_code = {0};
    uint8_t unused[MAX_LEADS];
    for (size_t lead = 0; lead < MAX_LEADS; lead++) {
        unused[lead] = (uint8_t)lead;
    }
    for (size_t row = 0; row < series->rows; row++) {
        int64_t last = (int64_t)(series->rows - 1 - row);
        int64_t digit = read_field(&fields, &lehmer_code, 0, last, "the lead order names no lead");
        round_row(row_of(series, row), block->samples + unused[digit] * series->length,
                  series->length);
        memmove(unused + digit, unused + digit + 1, (size_t)(last - digit));
    }
}

void ECGZ_ON_PATH(ecgz_decode_wavelet)(ecgz_block *blocks, size_t count) {
    for (ecgz_block *block = blocks; block < blocks + count; block++) {
        plane series = {.rows = block->leads, .length = block->frames};
        if (decode_only_plane(block, SECTION_COEFFICIENTS, &series)) {
            store_samples(block, &series);
        }
        free(series.values);
    }
}
