/* The context model of quantised wavelet coefficients (spec/codecs/wavelet.md, "Values"). */
#ifndef ECGZ_WAVELET_COEFFICIENTS_H
#define ECGZ_WAVELET_COEFFICIENTS_H

#include "codecs/wavelet/bands.h"
#include "codecs/wavelet/mixing.h"

#define MAX_MAGNITUDE POWER(40)

enum { UNARY_CONTEXTS = 4, PHASES_A_KIND = 16 };

typedef struct {
    context_weight unary[UNARY_CONTEXTS]; /* Whether a magnitude exceeds 0, 1, 2, and any more. */
    context_weight group;                 /* Whether a group holds any value but 0. */
} magnitude_context;

typedef struct {
    magnitude_context activity[20], shape[64], phase[MAX_BANDS][ZONE_KINDS * PHASES_A_KIND],
        lead[56];
    context_weight run[MAX_BANDS][9], parent[MAX_BANDS][18], beside[9], family[54]; /* For signs. */
    integer_model escape;
} coefficient_model;

/* Values that read as 0 outside their count. */
typedef struct {
    const int64_t *values;
    size_t count;
} context_values;

static inline bool any_among(context_values list, size_t start, size_t count) {
    int64_t any = 0;
    if (start + count <= list.count) { /* Apart, so that the compiler knows the count. */
#pragma GCC unroll 8
        for (size_t i = 0; i < count; i++) {
            any |= list.values[start + i];
        }
    } else {
        for (size_t i = start; i < list.count; i++) {
            any |= list.values[i];
        }
    }
    return any != 0;
}

/* What a band's values are read in the context of. The approximation has level 0 and no zones. */
typedef struct {
    context_values parents, previous_row;
    zone_list zones;
    int level;
    int64_t first;
} band_context;

/* Give a model that is all zeros its starting weights. */
#define start_coefficient_model ECGZ_ON_PATH(ecgz_start_coefficient_model)
void start_coefficient_model(coefficient_model *model);

#define decode_band ECGZ_ON_PATH(ecgz_decode_band)
void decode_band(range_decoder *decoder, coefficient_model *model, const band_context *context,
                 int64_t *values, size_t count);

#endif
