/* Wavelet-coded series, each predicted from those before it (spec/codecs/wavelet.md, "Plane"). */
#ifndef ECGZ_WAVELET_PLANE_H
#define ECGZ_WAVELET_PLANE_H

#include "codecs/wavelet/coefficients.h"
#include "codecs/wavelet/fields.h"

enum { MAX_REFERENCES = 15 };

/* The state that carries on through the planes of a section. */
typedef struct {
    field_reader fields;
    integer_model levels, step, refinement, reference, change, weight;
    int64_t step_code;
    coefficient_model coefficients;
} plane_reader;

/* The caller states the first four members. */
typedef struct {
    size_t rows, length;
    zone_list zones;
    bool adaptive_steps;
    int64_t *values; /* Row after row, then BATCH zeros. */
} plane;

static inline int64_t *row_of(const plane *series, size_t row) {
    return series->values + row * series->length;
}

/* Returns a reader to `free`, or NULL once the block is refused. */
#define open_planes ECGZ_ON_PATH(ecgz_open_planes)
plane_reader *open_planes(ecgz_block *block, int section);

/* Decode the next plane's series, or refuse the block. The caller frees `values` either way. */
#define decode_plane ECGZ_ON_PATH(ecgz_decode_plane)
bool decode_plane(plane_reader *reader, plane *series);

/* Decode a section that holds one plane. */
static inline bool decode_only_plane(ecgz_block *block, int section, plane *series) {
    plane_reader *reader = open_planes(block, section);
    bool decoded = reader && decode_plane(reader, series);
    free(reader);
    return decoded;
}

#endif
