/* Read the fields of a block, and cut its residuals into their parts (default.md, "Sections"). */
#include "codecs/default/parameters.h"
#include "codecs/default/lanes.h"
#include "codecs/default/rans.h"
#include "codecs/range_decoder.h"

/* The fields' names, section by section. Each has its own model. */
enum {
    MODE,
    RULE,
    STEP,
    SIZE,
    END,
    GAP,
    PERIOD,
    RELATION,
    FACTOR,
    DESIGN,
    LEAD,
    ROOT_WIDTH,
    LENGTH
};
enum { SHIFT = LENGTH + 1, WEIGHT, COUNTS, INTERVAL, BACK, DEPTH, NAMES };

#define POWER(bits) (INT64_C(1) << (bits))

/* After a refusal it goes on with numbers that are in range, so callers need check only once. */
typedef struct {
    ecgz_block *block;
    range_decoder decoder;
    ecgz_bytes residuals; /* What is left of them. */
    integer_model models[NAMES];
} field_reader;

static int damaged(field_reader *reader, const char *reason) {
    return refuse(reader->block, ECGZ_DAMAGED, reason);
}

static int64_t field(field_reader *reader, int name, int64_t low, int64_t high) {
    range_decoder decoder = reader->decoder;
    int64_t value = decode_integer(&decoder, &reader->models[name]);
    reader->decoder = decoder;
    if (value < low || value > high) {
        damaged(reader, "a field holds a number that is out of range");
        return low;
    }
    return value;
}

static void periodic(field_reader *reader, int name, int64_t *items, int64_t count, int64_t high) {
    int64_t period = field(reader, PERIOD, 1, 64), low = name == GAP;
    for (int64_t i = 0; i < count; i++) {
        int64_t base = i >= period ? items[i - period] : 0;
        items[i] = base + field(reader, name, low - base, high - base);
    }
}

static ecgz_bytes take(field_reader *reader, uint64_t size) {
    ecgz_bytes part = {reader->residuals.data, 0};
    if (size > reader->residuals.size) {
        damaged(reader, "the residuals are shorter than their parts");
    } else if (size) {
        part.size = (size_t)size;
        reader->residuals.data += size;
        reader->residuals.size -= size;
    }
    return part;
}

static void read_rules(field_reader *reader, lead_parameters *leads, int count) {
    int choices[256], owners[257], rules = 1;
    for (int lead = 0; lead < count; lead++) {
        choices[lead] = (int)field(reader, RULE, -LATTICE_LISTED, count);
    }
    for (int lead = 0; lead < count; lead++) {
        lattice *own = &leads[lead].lattice;
        own->step = POWER(20);
        if (choices[lead] < 0) {
            own->kind = -choices[lead];
            own->step = field(reader, STEP, POWER(20), POWER(52));
            own->offset = field(reader, STEP, -POWER(52), POWER(52));
            owners[rules++] = lead;
        } else if (choices[lead] >= rules) {
            damaged(reader, "a lead names a lattice rule that has not been given");
        } else if (choices[lead] > 0) {
            *own = leads[owners[choices[lead]]].lattice;
        }
    }
}

static int read_gaps(field_reader *reader, lattice *own) {
    if (own->size >= reader->block->frames || own->size > 16384) {
        return damaged(reader, "a lattice is larger than its lead can be");
    }
    own->gaps = malloc((size_t)(own->size + 1) * sizeof *own->gaps);
    if (!own->gaps) {
        return out_of_memory(reader->block);
    }
    periodic(reader, GAP, own->gaps, own->size, POWER(32));
    own->max_index = 0;
    for (int64_t i = 0; i < own->size; i++) {
        own->max_index += listed_indices(own, i);
    }
    return 1;
}

static void read_lattices(field_reader *reader, lead_parameters *leads, int count) {
    read_rules(reader, leads, count);
    for (int lead = 0; lead < count; lead++) {
        leads[lead].lattice.first = field(reader, SIZE, -POWER(32), POWER(32) - 1);
    }
    for (int lead = 0; lead < count; lead++) {
        leads[lead].lattice.max_index = leads[lead].lattice.size =
            field(reader, SIZE, 0, POWER(32) - 1);
    }
    for (int lead = 0; lead < count; lead++) {
        leads[lead].lattice.low_end = field(reader, END, -POWER(33), POWER(33));
        leads[lead].lattice.high_end = field(reader, END, -POWER(33), POWER(33));
    }
    for (int lead = 0; lead < count; lead++) {
        lattice *own = &leads[lead].lattice;
        if (own->kind == LATTICE_LISTED) {
            read_gaps(reader, own);
        } else if (llabs(own->first) + own->size > POWER(60) / own->step) {
            damaged(reader, "a lattice is larger than its lead can be");
        }
    }
}

static relation read_relation(field_reader *reader, const lead_parameters *leads) {
    int64_t sources[2];
    for (int i = 0; i < 2; i++) {
        sources[i] = field(reader, RELATION, 0, reader->block->leads - 1);
        if (leads[sources[i]].mode == MODE_DERIVED ||
            leads[sources[i]].lattice.max_index > VALUE_LIMIT) {
            damaged(reader, "a derived lead's source is itself derived, or too wide");
        }
    }
    relation found = {.left = sources[0], .right = sources[1]};
    found.context = field(reader, RELATION, 0, CONTEXT_BY_TIME);
    int64_t unit = field(reader, RELATION, 0, 1) ? 2048 : 1;
    found.a = unit * field(reader, FACTOR, -POWER(18), POWER(18));
    found.b = unit * field(reader, FACTOR, -POWER(18), POWER(18));
    found.c = unit * field(reader, FACTOR, -POWER(46), POWER(46));
    return found;
}

/* Read all that comes before the predicted leads, and return how many of those there are. */
static int read_leads(field_reader *reader, block_parameters *parameters) {
    lead_parameters *leads = parameters->leads;
    int count = (int)reader->block->leads, having[4] = {0};
    for (int lead = 0; lead < count; lead++) {
        leads[lead].mode = (int)field(reader, MODE, 0, MODE_PACKED);
        having[leads[lead].mode]++;
    }
    read_lattices(reader, leads, count);
    for (int lead = 0; lead < count; lead++) {
        if (leads[lead].mode == MODE_PACKED) {
            leads[lead].method = (int)field(reader, SIZE, 0, 2);
            leads[lead].packed = take(reader, (uint64_t)field(reader, SIZE, 0, INT64_MAX));
        }
    }
    for (int lead = 0; lead < count; lead++) {
        if (leads[lead].mode == MODE_DERIVED) {
            leads[lead].relation = read_relation(reader, leads);
        }
    }
    if (having[MODE_DERIVED]) {
        parameters->derived = take(reader, (uint64_t)field(reader, SIZE, 0, INT64_MAX));
    }
    return having[MODE_PREDICTED];
}

static void read_design(field_reader *reader, block_design *design, int most_strips) {
    /* The counts come in the reverse order of the weights, but for the first. */
    design->taps[DIFFERENCES] = (int32_t)field(reader, DESIGN, 0, MOST_TAPS);
    for (int group = GROUPS - 1; group > DIFFERENCES; group--) {
        design->taps[group] = (int32_t)field(reader, DESIGN, 0, 8);
    }
    design->mains_shift = 2 + (int32_t)field(reader, DESIGN, 0, 4);
    design->mains_period = LEAST_LAG + (int32_t)field(reader, DESIGN, 0, 65536);
    int64_t most = clamp(reader->block->frames / 256, 1, most_strips);
    design->strips = 1 + (int32_t)field(reader, DESIGN, 0, most - 1);
}

static void read_ranges(field_reader *reader, predictor *lead, int64_t max_index, int strips) {
    if (max_index >> lead->raw_bits > VALUE_LIMIT) {
        damaged(reader, "a predicted lead's values are too wide");
    }
    lead->max_value = (int32_t)clamp(max_index >> lead->raw_bits, 0, VALUE_LIMIT);
    for (int strip = 0; strip < strips; strip++) {
        lead->starts[strip] = (int32_t)field(reader, SIZE, 0, lead->max_value);
    }
    lead->bins = (int32_t)field(reader, SIZE, 0, MOST_BINS);
    for (int32_t i = 0, threshold = 0; i < FITTED_REGIMES - 1; i++) {
        threshold = i < lead->n_thresholds ? (int32_t)field(reader, SIZE, threshold, VALUE_LIMIT)
                                           : VALUE_LIMIT;
        lead->thresholds[i] = threshold;
    }
}

static void read_bins(field_reader *reader, predictor *lead) {
    int64_t root_widths[MOST_BINS], bins = lead->bins;
    lead->first_bin = (int32_t)field(reader, SIZE, 0, lead->max_value);
    lead->unit = (int32_t)field(reader, SIZE, 0, 31);
    periodic(reader, ROOT_WIDTH, root_widths, bins, 31 / (lead->unit ? lead->unit : 1));
    for (int i = 0; i < bins; i++) {
        lead->root_widths[i] = (uint8_t)root_widths[i];
    }
}

static void read_predictors(field_reader *reader, block_parameters *parameters) {
    predictor *first = parameters->predicted.leads, *end = first + parameters->predicted.count;
    int32_t number = 0;
    for (predictor *lead = first; lead < end; lead++) {
        while (parameters->leads[number].mode != MODE_PREDICTED) {
            number++;
        }
        lead->number = number++;
        lead->raw_bits = (int32_t)field(reader, LEAD, 0, 31);
    }
    for (predictor *lead = first; lead < end; lead++) {
        lead->shape = (int32_t)field(reader, LEAD, 0, 3);
    }
    for (predictor *lead = first; lead < end; lead++) {
        lead->n_thresholds = (int32_t)field(reader, LEAD, 0, FITTED_REGIMES - 1);
    }
    for (predictor *lead = first; lead < end; lead++) {
        lead->mains_bits = (int32_t)field(reader, LEAD, 0, 20);
    }
    for (predictor *lead = first; lead < end; lead++) {
        int64_t max_index = parameters->leads[lead->number].lattice.max_index;
        read_ranges(reader, lead, max_index, parameters->design.strips);
    }
    for (predictor *lead = first; lead < end; lead++) {
        if (lead->bins) {
            read_bins(reader, lead);
        }
    }
}

static void read_streams(field_reader *reader, rans_stream *streams, int count) {
    for (int i = 0; i < count; i++) {
        uint64_t size = i + 1 < count ? 8 + 4 * (uint64_t)field(reader, LENGTH, 0, POWER(30))
                                      : reader->residuals.size;
        if (!start_stream(&streams[i], take(reader, size))) {
            damaged(reader, "the residuals are not whole streams that start with a state");
        }
    }
}

static void read_weights(field_reader *reader, const predicted_leads *predicted) {
    reader->decoder = start_range_decoder(reader->block->sections[SECTION_WEIGHTS]);
    for (int rank = 0; rank < predicted->count; rank++) {
        for (int regime = 0; regime <= predicted->leads[rank].n_thresholds; regime++) {
            predicted->leads[rank].shifts[regime] = (int32_t)field(reader, SHIFT, 0, 9);
        }
    }
    for (int rank = 0; rank < predicted->count; rank++) {
        predictor *lead = &predicted->leads[rank];
        for (int regime = 0; regime <= lead->n_thresholds; regime++) {
            for (int group = 0; group < GROUPS; group++) {
                for (int i = 0; i < taps_of(predicted->design, group, rank); i++) {
                    int32_t weight = (int32_t)field(reader, WEIGHT, -32767, 32767);
                    lead->weights[regime][group][i] = weight * (1 << lead->shifts[regime]);
                }
            }
        }
    }
}

typedef struct {
    int32_t position, begin, lag;
} beat;

/* default.md, "Beats". */
static int read_beats(field_reader *reader, beat_chunk *chunks) {
    static const int32_t alphas[] = {0, 32, 16, 11, 8, 6, 5};
    int64_t frames = reader->block->frames, position = 0, interval = 0;
    reader->decoder = start_range_decoder(reader->block->sections[SECTION_BEAT_POSITIONS]);
    int64_t count = field(reader, COUNTS, 0, frames / 16),
            lead_in = field(reader, COUNTS, 0, 65536);
    beat *beats = calloc((size_t)count + 1, sizeof *beats);
    if (!beats) {
        return out_of_memory(reader->block);
    }
    for (int64_t i = 0; i < count && reader->block->status == ECGZ_OK; i++) {
        interval += field(reader, INTERVAL, 64 - interval, 4 * frames - position - interval);
        position += interval;
        beats[i].position = (int32_t)position;
        beats[i].begin = (int32_t)((position - clamp(3 * interval >> 3, 0, 4 * lead_in)) >> 5);
    }
    for (int64_t i = 0; i < count; i++) {
        int64_t model = i - 1 - field(reader, BACK, 0, count);
        int64_t lag = model < 0 ? NO_LAG : beats[i].position - beats[model].position;
        beats[i].lag = (int32_t)clamp(lag, (int64_t)4 * LEAST_LAG, NO_LAG);
    }
    beats[count].begin = (int32_t)(frames / 8 + SPARE_CHUNKS);
    beat_chunk current = {NO_LAG, alphas[1]};
    for (int64_t i = 0, chunk = 0; i <= count && reader->block->status == ECGZ_OK; i++) {
        while (chunk < beats[i].begin) {
            chunks[chunk++] = current;
        }
        if (i < count) {
            int64_t most = clamp(i + 1, 1, 6);
            current.lag = beats[i].lag;
            current.alpha = alphas[most - field(reader, DEPTH, most - 6, most - 1)];
        }
    }
    free(beats);
    return 1;
}

static int read_prediction(field_reader *reader, int serial, block_parameters *parameters) {
    predicted_leads *predicted = &parameters->predicted;
    read_design(reader, &parameters->design, serial ? 1 : MOST_STRIPS);
    predicted->design = &parameters->design;
    predicted->frames = (int32_t)reader->block->frames;
    predicted->values = reader->block->samples;
    predicted->stream_count = serial ? 1 : predicted->count * parameters->design.strips;
    predicted->leads = calloc((size_t)predicted->count, sizeof *predicted->leads);
    predicted->streams = calloc((size_t)predicted->stream_count, sizeof *predicted->streams);
    predicted->beats = malloc((reader->block->frames / 8 + SPARE_CHUNKS) * sizeof(beat_chunk));
    if (!predicted->leads || !predicted->streams || !predicted->beats) {
        return out_of_memory(reader->block);
    }
    read_predictors(reader, parameters);
    uint64_t planes = 0;
    for (int rank = 0; rank < predicted->count; rank++) {
        planes += (uint64_t)predicted->leads[rank].raw_bits;
    }
    parameters->raw_bits = take(reader, planes * ((reader->block->frames + 7) / 8)).data;
    read_streams(reader, predicted->streams, predicted->stream_count);
    read_weights(reader, predicted);
    return read_beats(reader, predicted->beats);
}

int read_parameters(ecgz_block *block, int serial, block_parameters *parameters) {
    *parameters = (block_parameters){.leads = calloc(block->leads, sizeof *parameters->leads)};
    field_reader *reader = calloc(1, sizeof *reader);
    if (!reader || !parameters->leads) {
        free(reader);
        return out_of_memory(block);
    }
    reader->block = block;
    reader->decoder = start_range_decoder(block->sections[SECTION_PARAMETERS]);
    reader->residuals = block->sections[SECTION_RESIDUALS];
    parameters->predicted.count = read_leads(reader, parameters);
    if (block->status == ECGZ_OK && parameters->predicted.count) {
        read_prediction(reader, serial, parameters);
    } else if (reader->residuals.size) {
        damaged(reader, "the residuals are longer than their parts");
    }
    free(reader);
    return block->status == ECGZ_OK;
}

void free_parameters(const ecgz_block *block, block_parameters *parameters) {
    for (uint32_t lead = 0; parameters->leads && lead < block->leads; lead++) {
        free(parameters->leads[lead].lattice.gaps);
    }
    free(parameters->leads);
    free(parameters->predicted.leads);
    free(parameters->predicted.streams);
    free(parameters->predicted.beats);
}
