/* A block's beats as sums of a few components each (spec/codecs/beats.md, "Beat model"). */
#ifndef ECGZ_BEATS_MODEL_H
#define ECGZ_BEATS_MODEL_H

#include "codecs/wavelet/plane.h"

enum { SECTION_BEAT_SETUP = 1, MAX_CLUSTERS = 16, MAX_COMPONENTS = 24 };

typedef struct {
    size_t n_components, first_component, n_beats;
    int32_t *scores; /* Beat after beat, one for each component. */
} beat_cluster;

typedef struct {
    size_t n_clusters, n_components, n_beats;
    size_t width, before; /* The frames of a beat's window, and those before its position. */
    beat_cluster clusters[MAX_CLUSTERS];
    uint8_t *labels; /* Each beat's cluster. */
    zone *zones;     /* Each beat's zone, whose anchor is its position. */
    plane components;
    uint64_t wide; /* The `wide_bits` of all components. */
} beat_model;

static inline bool has_beat_model(const ecgz_block *block) {
    return block->sections[SECTION_BEAT_SETUP].size > 0;
}

static inline zone_list zones_of(const beat_model *model) {
    return (zone_list){model->zones, model->n_beats};
}

/* Fill in a model that is all zeros, or refuse the block. Free the model either way. */
#define decode_beat_model ECGZ_ON_PATH(ecgz_decode_beat_model)
bool decode_beat_model(ecgz_block *block, beat_model *model);

#define free_beat_model ECGZ_ON_PATH(ecgz_free_beat_model)
void free_beat_model(beat_model *model);

/* Add the model's values of one row to a series. A model that is all zeros adds nothing. */
#define add_beats ECGZ_ON_PATH(ecgz_add_beats)
void add_beats(const beat_model *model, size_t row, int64_t *series, size_t frames);

#endif
