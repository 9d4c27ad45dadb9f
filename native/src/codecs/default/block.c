/* All of a block's decoding after its predicted values: raw bits, other leads and lattices. */
#include "codecs/default/derived.h"
#include "codecs/default/rans.h"

static int32_t *row_of(const ecgz_block *block, int64_t lead) {
    return block->samples + lead * block->frames;
}

static int check_stream_ends(ecgz_block *block, const predicted_leads *predicted) {
    for (int i = 0; i < predicted->stream_count; i++) {
        const rans_stream *stream = &predicted->streams[i];
        if (stream->state != LEAST_STATE || stream->position != stream->count) {
            return refuse(block, ECGZ_DAMAGED, "the residuals do not end with the last sample");
        }
    }
    return 1;
}

static void add_raw_bits(const ecgz_block *block, const predicted_leads *predicted,
                         const uint8_t *planes) {
    size_t frames = block->frames, plane_size = (frames + 7) / 8;
    for (int rank = 0; rank < predicted->count; rank++) {
        uint32_t *row = (uint32_t *)row_of(block, predicted->leads[rank].number);
        for (int bit = predicted->leads[rank].raw_bits - 1; bit >= 0; bit--) {
            const uint8_t *plane = planes + bit * plane_size;
            size_t t = 0;
            for (; t + LANES <= frames; t += LANES) {
                vector bits = splat(plane[t / 8] << t % 8) >> (7 - LANE_NUMBERS) & 1;
                store((int32_t *)row + t, shift_left(load((int32_t *)row + t), 1) | bits);
            }
            for (; t < frames; t++) {
                row[t] = row[t] << 1 | (plane[t / 8] >> (7 - t % 8) & 1);
            }
        }
        planes += predicted->leads[rank].raw_bits * plane_size;
    }
}

/* default.md, "Packed leads". The bytes are unpacked into the row, and widened from its end. */
static int unpack_lead(ecgz_block *block, const lead_parameters *lead, int32_t *row) {
    size_t width = lead->lattice.max_index < 1 << 8 ? 1 : lead->lattice.max_index < 1 << 16 ? 2 : 4;
    uint8_t *bytes = (uint8_t *)row;
    ecgz_unpacking job = {lead->method, lead->packed, bytes, width * block->frames,
                          ECGZ_UNSUPPORTED};
    if (block->unpack) {
        block->unpack(&job);
    }
    if (job.status == ECGZ_LIMIT || (!job.status && job.size != width * block->frames)) {
        job.status = ECGZ_DAMAGED;
    }
    if (job.status != ECGZ_OK) {
        return refuse(block, job.status,
                      job.status == ECGZ_UNSUPPORTED
                          ? "a packed lead needs Deflate, bzip2 or LZMA"
                          : "a packed lead does not unpack to exactly its samples");
    }
    for (size_t t = block->frames; t-- > 0;) {
        const uint8_t *at = bytes + t * width;
        row[t] = width == 1   ? at[0]
                 : width == 2 ? at[0] | at[1] << 8
                              : (int32_t)little_endian_word(at);
    }
    return 1;
}

typedef struct {
    range_decoder decoder;
    derived_model model;
    frame_context earlier[];
} derived_reader;

static int64_t read_raw_residual(range_decoder *decoder, derived_model *model) {
    int64_t residual = 0;
    for (int bit = 0; bit < 32; bit++) {
        residual |= (int64_t)decode_adaptive_bit(decoder, &model->raw[bit]) << bit;
    }
    return residual;
}

/* default.md, "Derived leads". */
static void derive_lead(const ecgz_block *block, const lead_parameters *lead, int32_t *row,
                        derived_reader *reader) {
    const relation rule = lead->relation;
    const int32_t *left = row_of(block, rule.left), *right = row_of(block, rule.right);
    size_t frames = block->frames;
    if (rule.context == CONTEXT_NONE) {
        for (size_t t = 0; t < frames; t++) {
            row[t] = (int32_t)(exact_index(&rule, left[t], right[t]) >> 12);
        }
        return;
    }
    range_decoder decoder = reader->decoder;
    derived_model *model = memset(&reader->model, 0, sizeof *model);
    int64_t first = lead->lattice.first;
    for (size_t t = 0; t < frames; t++) {
        int64_t exact = exact_index(&rule, left[t], right[t]), ones = 0;
        bit_model *unary = unary_models(model, rule.context, exact, first, reader->earlier[t]);
        while (ones < UNARY_BITS && decode_adaptive_bit(&decoder, &unary[ones])) {
            ones++;
        }
        int64_t residual = ones >> 1 ^ -(ones & 1);
        if (UNLIKELY(ones == UNARY_BITS)) {
            reader->decoder = decoder;
            residual = read_raw_residual(&reader->decoder, model);
            decoder = reader->decoder;
        }
        note_residual(model, exact, residual, &reader->earlier[t]);
        row[t] = (int32_t)((exact >> 12) + residual);
    }
    reader->decoder = decoder;
}

static int derive_leads(ecgz_block *block, const block_parameters *parameters) {
    derived_reader *reader = NULL;
    for (uint32_t lead = 0; lead < block->leads; lead++) {
        if (parameters->leads[lead].mode != MODE_DERIVED) {
            continue;
        }
        if (!reader) {
            reader = calloc(1, sizeof *reader + block->frames * sizeof(frame_context));
            if (!reader) {
                return out_of_memory(block);
            }
            reader->decoder = start_range_decoder(parameters->derived);
        }
        derive_lead(block, &parameters->leads[lead], row_of(block, lead), reader);
    }
    free(reader);
    return 1;
}

static int exceeds(const int32_t *row, size_t frames, uint32_t max_index) {
    vector over = {0};
    size_t t = 0;
    for (; t + LANES <= frames; t += LANES) {
        over |= (unsigned_vector)load(row + t) > max_index;
    }
    int found = any(over);
    for (; t < frames; t++) {
        found |= (uint32_t)row[t] > max_index;
    }
    return found;
}

/* The sample of an index on a lattice that is not listed. */
INLINE int32_t lattice_sample(const lattice *own, int64_t index) {
    int64_t point = own->first + index;
    int64_t sign = own->kind == LATTICE_MIRRORED ? (point > 0) - (point < 0) : 1;
    int64_t value = sign * ((sign * point * own->step + own->offset) >> 20);
    return (int32_t)(value + (index == 0 ? own->low_end : 0) +
                     (index == own->max_index ? own->high_end : 0));
}

static void fill_sample_table(const lattice *own, int32_t *table) {
    if (own->kind != LATTICE_LISTED) {
        for (int64_t index = 0; index <= own->max_index; index++) {
            table[index] = lattice_sample(own, index);
        }
        return;
    }
    int64_t value = own->first;
    for (int64_t gap = 0; gap < own->size; value += own->gaps[gap++]) {
        for (int64_t left = listed_indices(own, gap); left > 0; left--) {
            *table++ = (int32_t)value;
        }
    }
    *table = (int32_t)value;
}

/* default.md, "Lattices": a sum for a plain lattice, and a table where it has few entries. */
static int restore_samples(ecgz_block *block, const lattice *shared, int32_t *row) {
    const lattice own = *shared;
    size_t frames = block->frames, t = 0;
    if (exceeds(row, frames, (uint32_t)own.max_index)) {
        return refuse(block, ECGZ_DAMAGED, "a sample lies beyond its lead's lattice");
    }
    if (own.kind == LATTICE_PLAIN && !own.low_end && !own.high_end) {
        for (; t + LANES <= frames; t += LANES) {
            store(row + t, wrapping_add(load(row + t), splat((int32_t)own.first)));
        }
    } else if (own.kind == LATTICE_LISTED || own.max_index < (int64_t)frames) {
        int32_t *table = malloc((size_t)(own.max_index + 1) * sizeof *table);
        if (!table) {
            return out_of_memory(block);
        }
        fill_sample_table(&own, table);
        UNROLLED for (; t < frames; t++) { row[t] = table[row[t]]; }
        free(table);
    }
    for (; t < frames; t++) {
        row[t] = lattice_sample(&own, (uint32_t)row[t]);
    }
    return 1;
}

void finish_block(ecgz_block *block, const block_parameters *parameters) {
    if (block->status != ECGZ_OK || !check_stream_ends(block, &parameters->predicted)) {
        return;
    }
    add_raw_bits(block, &parameters->predicted, parameters->raw_bits);
    for (uint32_t number = 0; number < block->leads; number++) {
        const lead_parameters *lead = &parameters->leads[number];
        if (lead->mode == MODE_CONSTANT) {
            memset(row_of(block, number), 0, block->frames * sizeof(int32_t));
        } else if (lead->mode == MODE_PACKED && !unpack_lead(block, lead, row_of(block, number))) {
            return;
        }
    }
    int sound = derive_leads(block, parameters);
    for (uint32_t number = 0; sound && number < block->leads; number++) {
        sound = restore_samples(block, &parameters->leads[number].lattice, row_of(block, number));
    }
}
