/* What a block's sections say (default.md, "Sections"), and the steps that `max` shares. */
#ifndef ECGZ_DEFAULT_PARAMETERS_H
#define ECGZ_DEFAULT_PARAMETERS_H

#include "codecs/block.h"

enum { MODE_PREDICTED, MODE_DERIVED, MODE_CONSTANT, MODE_PACKED };
enum { LATTICE_PLAIN, LATTICE_LINEAR, LATTICE_MIRRORED, LATTICE_LISTED };
enum { CONTEXT_NONE, CONTEXT_BY_LEADS, CONTEXT_BY_TIME };

/* The groups of a prediction's inputs, in the order of their weights. */
enum { DIFFERENCES, CROSS_RESIDUALS, CROSS_TEMPLATE, CROSS_DIFFERENCES, MAINS, TEMPLATE, GROUPS };

enum {
    MOST_STRIPS = 16,
    MOST_TAPS = 18, /* Of DIFFERENCES. Each other group has at most 8. */
    MOST_BINS = 1024,
    FITTED_REGIMES = 3, /* Regime 3, of flat frames, has no weights. */
    VALUE_LIMIT = (1 << 24) - 1,
    LEAST_LAG = 40,
    NO_LAG = (1 << 25) - 1
};

typedef struct {
    int kind;
    int64_t step, offset, first, size, max_index, low_end, high_end;
    int64_t *gaps; /* `size` of them, if it is listed. */
} lattice;

/* index = (a * index[left] + b * index[right] + c >> 12) + a residual. */
typedef struct {
    int64_t left, right, context, a, b, c;
} relation;

typedef struct {
    int mode;
    lattice lattice;
    int method; /* If it is packed. */
    ecgz_bytes packed;
    relation relation; /* If it is derived. */
} lead_parameters;

/* Python hands this, `predictor` and `predicted_leads` to the encoder: see its predicted.py. */
typedef struct {
    int32_t taps[GROUPS], mains_shift, mains_period, strips;
} block_design;

typedef struct {
    int32_t number, max_value, raw_bits, shape, n_thresholds, mains_bits, bins, first_bin, unit;
    int32_t thresholds[FITTED_REGIMES - 1]; /* VALUE_LIMIT beyond `n_thresholds`. */
    int32_t starts[MOST_STRIPS];
    int32_t shifts[FITTED_REGIMES];
    int32_t weights[FITTED_REGIMES][GROUPS][MOST_TAPS]; /* Newest input first; 0 where unused. */
    uint8_t root_widths[MOST_BINS];
} predictor;

/* The lag in quarter frames, and the alpha, of eight frames. */
typedef struct {
    int32_t lag, alpha;
} beat_chunk;

typedef struct {
    uint64_t state;
    const uint8_t *words;
    size_t count, position; /* The position goes on past the count, where words are 0. */
} rans_stream;

/* The predicted leads of a block. */
typedef struct {
    const block_design *design;
    predictor *leads;     /* By rank. */
    beat_chunk *beats;    /* frames / 8 + SPARE_CHUNKS. */
    int32_t *values;      /* A row for each lead of the block, by number. */
    rans_stream *streams; /* To decode. */
    int32_t count, frames, stream_count;
} predicted_leads;

enum { SPARE_CHUNKS = 4 };

typedef struct {
    lead_parameters *leads;
    ecgz_bytes derived;
    const uint8_t *raw_bits;
    block_design design;
    predicted_leads predicted;
} block_parameters;

static inline int refuse(ecgz_block *block, ecgz_status status, const char *reason) {
    if (block->status == ECGZ_OK) {
        block->status = status;
        block->reason = reason;
    }
    return 0;
}

static inline int out_of_memory(ecgz_block *block) {
    return refuse(block, ECGZ_LIMIT, "there is not enough memory to decode a block");
}

/* The frames of every strip but the last. */
static inline int32_t strip_frames(const predicted_leads *predicted) {
    int32_t chunks = 8 * predicted->design->strips;
    return (predicted->frames + chunks - 1) / chunks * 8;
}

/* How many inputs of a group the lead of a rank has. */
static inline int taps_of(const block_design *design, int group, int rank) {
    int taps = design->taps[group];
    if (group == CROSS_RESIDUALS) {
        return taps < rank ? taps : rank;
    }
    return rank == 0 && (group == CROSS_TEMPLATE || group == CROSS_DIFFERENCES) ? 0 : taps;
}

/* How many indices a gap of a listed lattice spans. */
static inline int64_t listed_indices(const lattice *listed, int64_t gap) {
    int64_t indices = ((listed->gaps[gap] << 20) + (listed->step >> 1)) / listed->step;
    return indices < 1 ? 1 : indices > 64 ? 64 : indices;
}

#define read_parameters ECGZ_ON_PATH(ecgz_default_read_parameters)
#define free_parameters ECGZ_ON_PATH(ecgz_default_free_parameters)
#define finish_block ECGZ_ON_PATH(ecgz_default_finish_block)

/* Return 0 if the block is refused. Either way, free the parameters afterwards. With `serial`,
 * as in `max`, there is one strip and one stream. */
int read_parameters(ecgz_block *block, int serial, block_parameters *parameters);
void free_parameters(const ecgz_block *block, block_parameters *parameters);

/* Take a block whose rows hold the values of its predicted leads to its samples. */
void finish_block(ecgz_block *block, const block_parameters *parameters);

#endif
