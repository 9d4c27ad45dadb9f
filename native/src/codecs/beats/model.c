#include "codecs/beats/model.h"

#define COMPONENT_LIMIT POWER(35)
#define SCORE_LIMIT POWER(21)

enum {
    SCORE_BITS = 20,
    MAX_WIDTH = 4096,
    FRAMES_A_BEAT = 8, /* On average, at least. */
    MAX_COVER = 4,     /* All windows, and all components, span at most this many blocks. */
    MAX_DECAY_SHIFT = 4
};

/* Section 1. Its limits keep the work and the memory in proportion to the block. */
static bool read_setup(ecgz_block *block, beat_model *model) {
    const char *fault = "a count or size in the beat model is out of range";
    field_reader fields = start_fields(block, SECTION_BEAT_SETUP);
    integer_model counts = {0}, sizes = {0};
    model->n_clusters = (size_t)read_field(&fields, &counts, 1, MAX_CLUSTERS, fault);
    for (size_t label = 0; label < model->n_clusters; label++) {
        beat_cluster *cluster = &model->clusters[label];
        cluster->n_components = (size_t)read_field(&fields, &counts, 0, MAX_COMPONENTS, fault);
        cluster->first_component = model->n_components;
        model->n_components += cluster->n_components;
    }
    int64_t cover = MAX_COVER * (int64_t)block->frames;
    int64_t beats = read_field(&fields, &sizes, 1, block->frames / FRAMES_A_BEAT, fault);
    int64_t width = read_field(&fields, &sizes, 1, least(MAX_WIDTH, cover / beats), fault);
    model->before = (size_t)read_field(&fields, &sizes, 0, width - 1, fault);
    model->n_beats = (size_t)beats;
    model->width = (size_t)width;
    if (!model->n_components || (int64_t)model->n_components * width > cover) {
        refuse(block, ECGZ_DAMAGED, fault);
    }
    return block->status == ECGZ_OK;
}

/* Each label is unary, in the context of the three before it. */
static void read_labels(field_reader *fields, beat_model *model) {
    bit_model contexts[MAX_CLUSTERS][2][2][MAX_CLUSTERS] = {0};
    size_t previous1 = 0, previous2 = 0, previous3 = 0;
    for (size_t beat = 0; beat < model->n_beats; beat++) {
        bit_model *unary = contexts[previous1][previous2 > 0][previous3 > 0];
        size_t label = 0;
        while (label + 1 < model->n_clusters &&
               decode_adaptive_bit(&fields->decoder, &unary[label])) {
            label++;
        }
        model->labels[beat] = (uint8_t)label;
        model->clusters[label].n_beats++;
        previous3 = previous2;
        previous2 = previous1;
        previous1 = label;
    }
    for (size_t label = 0; label < model->n_clusters; label++) {
        if (!model->clusters[label].n_beats) {
            refuse(fields->block, ECGZ_DAMAGED, "a cluster has no beat");
        }
    }
}

/* Each interval is predicted by a running mean of those between beats of the same two clusters. */
static void read_positions(field_reader *fields, beat_model *model, int64_t decay_shift) {
    integer_model usual = {0}, other = {0};
    int64_t expected[MAX_CLUSTERS][MAX_CLUSTERS] = {0}, latest = 0; /* In 16ths of a frame. */
    int64_t position = -1, last_frame = (int64_t)fields->block->frames - 1;
    for (size_t beat = 0, previous = 0; beat < model->n_beats; previous = model->labels[beat++]) {
        int64_t *own = &expected[previous][model->labels[beat]];
        int64_t mean = *own ? *own : latest, prediction = (mean + 8) >> 4;
        integer_model *residuals = previous || model->labels[beat] ? &other : &usual;
        int64_t interval =
            prediction + read_field(fields, residuals, 1 - prediction,
                                    last_frame - position - prediction,
                                    "a beat's position is out of order or beyond its block");
        position += interval;
        model->zones[beat].anchor = (int32_t)position;
        latest = 16 * interval;
        *own = *own && beat > 1 ? mean + ((latest - mean) >> decay_shift) : latest;
    }
}

/* Section 4, and "The model's zones". */
static bool read_beats(ecgz_block *block, beat_model *model) {
    model->labels = allocate(block, model->n_beats, sizeof *model->labels);
    model->zones = allocate(block, model->n_beats, sizeof *model->zones);
    if (!model->labels || !model->zones) {
        return false;
    }
    field_reader fields = start_fields(block, SECTION_BEAT_POSITIONS);
    integer_model shifts = {0};
    int64_t decay_shift =
        read_field(&fields, &shifts, 0, MAX_DECAY_SHIFT, "the decay shift is out of range");
    read_labels(&fields, model);
    read_positions(&fields, model, decay_shift);
    for (size_t beat = 0; beat < model->n_beats; beat++) {
        zone *own = &model->zones[beat];
        uint8_t label = model->labels[beat];
        bool last = beat + 1 == model->n_beats;
        own->end = last ? INT32_MAX : own->anchor + (5 * (own[1].anchor - own->anchor) >> 3);
        own->kind = model->clusters[label].n_components ? label > 0 : 2;
    }
    return block->status == ECGZ_OK;
}

/* Section 2: one plane, with the components end to end and a zone for each. */
static bool read_components(ecgz_block *block, beat_model *model) {
    zone zones[MAX_CLUSTERS * MAX_COMPONENTS];
    size_t count = 0;
    for (size_t label = 0; label < model->n_clusters; label++) {
        for (size_t own = 0; own < model->clusters[label].n_components; own++, count++) {
            int32_t start = (int32_t)(count * model->width);
            int32_t end =
                count + 1 < model->n_components ? start + (int32_t)model->width : INT32_MAX;
            zones[count] = (zone){start + (int32_t)model->before, end, own > 0};
        }
    }
    plane *components = &model->components;
    *components =
        (plane){.rows = block->leads, .length = count * model->width, .zones = {zones, count}};
    bool decoded = decode_only_plane(block, SECTION_WEIGHTS, components);
    components->zones = (zone_list){0};
    for (size_t i = 0; decoded && i < components->rows * components->length; i++) {
        components->values[i] = saturate(components->values[i], -COMPONENT_LIMIT, COMPONENT_LIMIT);
        model->wide |= wide_bits(components->values[i]);
    }
    return decoded;
}

/* Section 3 has a plane for each component, with its score in each beat of its cluster. */
static bool read_cluster_scores(plane_reader *reader, beat_cluster *cluster) {
    size_t stride = cluster->n_components;
    cluster->scores = allocate(reader->fields.block, cluster->n_beats * stride, sizeof(int32_t));
    bool decoded = cluster->scores;
    for (size_t component = 0; decoded && component < stride; component++) {
        plane scores = {.rows = 1, .length = cluster->n_beats};
        decoded = decode_plane(reader, &scores);
        for (size_t beat = 0; decoded && beat < cluster->n_beats; beat++) {
            int64_t score = saturate(scores.values[beat], -SCORE_LIMIT, SCORE_LIMIT);
            cluster->scores[beat * stride + component] = (int32_t)score;
        }
        free(scores.values);
    }
    return decoded;
}

static bool read_scores(ecgz_block *block, beat_model *model) {
    plane_reader *reader = open_planes(block, SECTION_HIDDEN_VALUES);
    bool decoded = reader;
    for (size_t label = 0; decoded && label < model->n_clusters; label++) {
        decoded = read_cluster_scores(reader, &model->clusters[label]);
    }
    free(reader);
    return decoded;
}

bool decode_beat_model(ecgz_block *block, beat_model *model) {
    return read_setup(block, model) && read_beats(block, model) && read_components(block, model) &&
           read_scores(block, model);
}

void free_beat_model(beat_model *model) {
    for (size_t label = 0; label < MAX_CLUSTERS; label++) {
        free(model->clusters[label].scores);
    }
    free(model->components.values);
    free(model->zones);
    free(model->labels);
}

/* window[j] += (the sum of score * component[j] + 2^19) >> 20. */
static void add_beat(const linear_combination *beat, int64_t *restrict window, size_t count) {
    for (size_t start = 0; start < count; start += BATCH) {
        int64_t sums[BATCH];
        sum_taps(beat, start, sums);
        if (start + BATCH <= count) { /* Apart, so that the compiler knows the count. */
            for (size_t i = 0; i < BATCH; i++) {
                window[start + i] += (sums[i] + POWER(SCORE_BITS - 1)) >> SCORE_BITS;
            }
        } else {
            for (size_t i = 0; start + i < count; i++) {
                window[start + i] += (sums[i] + POWER(SCORE_BITS - 1)) >> SCORE_BITS;
            }
        }
    }
}

void add_beats(const beat_model *model, size_t row, int64_t *series, size_t frames) {
    size_t done[MAX_CLUSTERS] = {0};
    for (size_t beat = 0; beat < model->n_beats; beat++) {
        const beat_cluster *cluster = &model->clusters[model->labels[beat]];
        const int32_t *scores =
            cluster->scores + done[model->labels[beat]]++ * cluster->n_components;
        int64_t origin = model->zones[beat].anchor - (int64_t)model->before;
        int64_t start = most(origin, 0),
                stop = least(origin + (int64_t)model->width, (int64_t)frames);
        const int64_t *components = row_of(&model->components, row) + (start - origin);
        tap taps[MAX_COMPONENTS];
        linear_combination sum = {taps, 0, model->wide};
        for (size_t own = 0; own < cluster->n_components; own++) {
            add_tap(&sum, components + (cluster->first_component + own) * model->width,
                    scores[own]);
        }
        add_beat(&sum, series + start, (size_t)(stop - start));
    }
}
