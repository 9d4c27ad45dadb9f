/* A row is read in the context of the quantised row before it, and predicted from the dequantised
 * ones. So each stage runs over all rows, in place, before the next begins. */
#include "codecs/wavelet/plane.h"

#include <string.h>

#include "codecs/wavelet/lifting.h"

#define COEFFICIENT_LIMIT POWER(42)

enum { MAX_STEP_CODE = 42 * 128 - 1, MAX_REFINEMENT = 7, WEIGHT_BITS = 6, MAX_WEIGHT = 1 << 12 };

typedef struct {
    int64_t step;
    uint8_t *refinements; /* One for each zone, where steps are adaptive. */
    size_t references;
    int16_t weights[MAX_REFERENCES][MAX_BANDS];
} row_header;

/* A plane while it is decoded. */
typedef struct {
    const plane *series;
    int levels;
    row_header *headers;
    uint64_t wide; /* The `wide_bits` of all coefficients so far. */
} plane_state;

plane_reader *open_planes(ecgz_block *block, int section) {
    plane_reader *reader = allocate(block, 1, sizeof *reader);
    if (reader) {
        memset(reader, 0, sizeof *reader);
        reader->fields = start_fields(block, section);
        start_coefficient_model(&reader->coefficients);
    }
    return reader;
}

static size_t refined_zones(const plane *series) {
    return series->adaptive_steps ? series->zones.count : 0;
}

static void read_weights(plane_reader *reader, row_header *header, int levels) {
    const char *fault = "a weight between leads is out of range";
    bool used[MAX_REFERENCES] = {0}, changed[MAX_BANDS] = {0};
    for (size_t j = 0; j < header->references; j++) {
        used[j] = read_field(&reader->fields, &reader->reference, 0, 1, fault);
    }
    for (int b = 0; header->references && b <= levels; b++) {
        changed[b] = read_field(&reader->fields, &reader->change, 0, 1, fault);
    }
    for (size_t j = 0; j < header->references; j++) {
        int64_t weight = 0;
        for (int b = 0; b <= levels; b++) {
            if (used[j] && changed[b]) {
                weight += read_field(&reader->fields, &reader->weight, -MAX_WEIGHT - weight,
                                     MAX_WEIGHT - weight, fault);
            }
            header->weights[j][b] = (int16_t)weight;
        }
    }
}

static bool read_header(plane_reader *reader, const plane_state *state, row_header *header) {
    reader->step_code += read_field(&reader->fields, &reader->step, -reader->step_code,
                                    MAX_STEP_CODE - reader->step_code, "a step is out of range");
    header->step = (128 + reader->step_code % 128) << reader->step_code / 128 >> 7;
    for (size_t z = 0; z < refined_zones(state->series); z++) {
        header->refinements[z] =
            (uint8_t)read_field(&reader->fields, &reader->refinement, 0, MAX_REFINEMENT,
                                "a refinement is out of range");
    }
    read_weights(reader, header, state->levels);
    return reader->fields.block->status == ECGZ_OK;
}

static void read_values(plane_reader *reader, const plane_state *state, size_t row) {
    const plane *series = state->series;
    int64_t *values = row_of(series, row);
    context_values coarser = {0};
    for (int b = 0; b <= state->levels; b++) {
        band here = band_of(series->length, state->levels, b);
        band_context context = {0};
        if (b) {
            context = (band_context){.parents = coarser,
                                     .zones = series->zones,
                                     .level = here.level,
                                     .first = here.first};
            coarser = (context_values){values + here.start, here.count};
        }
        if (row) {
            context.previous_row =
                (context_values){row_of(series, row - 1) + here.start, here.count};
        }
        decode_band(&reader->fields.decoder, &reader->coefficients, &context, values + here.start,
                    here.count);
    }
}

/* The approximation is stored as differences. */
static void accumulate(int64_t *values, size_t count) {
    for (size_t i = 1; i < count; i++) {
        values[i] = clamp(values[i] + values[i - 1], -MAX_MAGNITUDE, MAX_MAGNITUDE);
    }
}

/* Multiply by the step, and return the `wide_bits` of the products. Most values are 0. */
static uint64_t scale(int64_t *values, size_t count, int64_t step, int64_t limit) {
    uint64_t wide = 0;
    for (size_t start = 0; start < count; start += BATCH) {
        if (any_among((context_values){values, count}, start, BATCH)) {
            for (size_t i = start; i < count && i < start + BATCH; i++) {
                values[i] = saturated_product(values[i], step, limit);
                wide |= wide_bits(values[i]);
            }
        }
    }
    return wide;
}

/* Multiply each value of a band by the step of its zone. */
static void scale_band(plane_state *state, size_t row, band here, int64_t limit) {
    static const int16_t factors[MAX_REFINEMENT + 1] = {256, 197, 152, 117, 90, 64, 40, 20};
    const row_header *header = &state->headers[row];
    int64_t *values = row_of(state->series, row) + here.start,
            step = header->step * here.gain >> 12;
    size_t zones = refined_zones(state->series), start = 0;
    for (size_t z = 0; z < zones; z++) {
        if (z + 1 == zones || header->refinements[z] != header->refinements[z + 1]) {
            int64_t before_end = -((here.first - state->series->zones.items[z].end) >> here.level);
            size_t stop = (size_t)clamp(before_end, 0, (int64_t)here.count);
            int64_t refined = most(step * factors[header->refinements[z]] >> 8, 1);
            state->wide |= scale(values + start, stop - start, refined, limit);
            start = stop;
        }
    }
    state->wide |= scale(values + start, here.count - start, most(step, 1), limit);
}

/* Add the prediction to each value, and return the `wide_bits` of the coefficients. */
static uint64_t add_predictions(int64_t *values, size_t count,
                                const linear_combination *references) {
    uint64_t wide = 0;
    for (size_t start = 0; start < count; start += BATCH) {
        int64_t sums[BATCH];
        sum_taps(references, start, sums);
        for (size_t i = 0; i < BATCH && start + i < count; i++) {
            int64_t prediction =
                saturate(sums[i] >> WEIGHT_BITS, -COEFFICIENT_LIMIT, COEFFICIENT_LIMIT);
            values[start + i] =
                saturate(values[start + i] + prediction, -COEFFICIENT_LIMIT, COEFFICIENT_LIMIT);
            wide |= wide_bits(values[start + i]);
        }
    }
    return wide;
}

/* "Coefficients": c = clamp(prediction + value * step). */
static void dequantise(plane_state *state, size_t row) {
    const plane *series = state->series;
    const row_header *header = &state->headers[row];
    if (state->levels) {
        accumulate(row_of(series, row), halved(series->length, state->levels));
    }
    for (int b = 0; b <= state->levels; b++) {
        band here = band_of(series->length, state->levels, b);
        tap taps[MAX_REFERENCES];
        linear_combination references = {taps, 0, state->wide};
        for (size_t j = 0; j < header->references; j++) {
            const int64_t *reference = row_of(series, row - header->references + j);
            add_tap(&references, reference + here.start, header->weights[j][b]);
        }
        /* No prediction brings a product beyond twice the limit back within it. */
        scale_band(state, row, here, references.count ? 2 * COEFFICIENT_LIMIT : COEFFICIENT_LIMIT);
        if (references.count) {
            state->wide |=
                add_predictions(row_of(series, row) + here.start, here.count, &references);
        }
    }
}

static bool decode_rows(plane_reader *reader, plane_state *state, uint8_t *refinements,
                        int64_t *spare) {
    const plane *series = state->series;
    for (size_t row = 0; row < series->rows; row++) {
        state->headers[row] =
            (row_header){.refinements = refinements + row * refined_zones(series),
                         .references = row < MAX_REFERENCES ? row : MAX_REFERENCES};
        if (!read_header(reader, state, &state->headers[row])) {
            return false;
        }
        read_values(reader, state, row);
    }
    memset(row_of(series, series->rows), 0, BATCH * sizeof *series->values);
    for (size_t row = 0; row < series->rows; row++) {
        dequantise(state, row);
    }
    for (size_t row = 0; row < series->rows; row++) {
        synthesise(row_of(series, row), series->length, state->levels, spare);
    }
    return true;
}

bool decode_plane(plane_reader *reader, plane *series) {
    ecgz_block *block = reader->fields.block;
    plane_state state = {.series = series};
    state.levels = (int)read_field(&reader->fields, &reader->levels, 0, MAX_LEVELS,
                                   "the number of levels is out of range");
    size_t size = series->rows * series->length + BATCH;
    series->values = allocate(block, size + halved(series->length, 1), sizeof *series->values);
    state.headers = allocate(block, series->rows, sizeof *state.headers);
    uint8_t *refinements = allocate(block, series->rows * refined_zones(series), 1);
    bool decoded = series->values && state.headers && refinements &&
                   decode_rows(reader, &state, refinements, series->values + size);
    free(refinements);
    free(state.headers);
    return decoded;
}
