/* The core's sections of a lossy block (spec/bounds.md). */
#include <stdlib.h>

#include "codecs/range_decoder.h"
#include "reader/reader.h"

enum { RANGES, INVALID_SAMPLES, POSITIONS, VALUES };
#define MAGNITUDE_LIMIT (INT64_C(1) << 36)

typedef struct {
    range_decoder decoder;
    integer_model model;
} packed_integers;

typedef struct {
    int64_t low, high;
} range;

typedef struct {
    int64_t lead, order, step, count;
} layer;

static void start(packed_integers *from, ecgz_bytes section) {
    *from = (packed_integers){.decoder = start_range_decoder(section)};
}

static int64_t take(packed_integers *from) { return decode_integer(&from->decoder, &from->model); }

/* The position after `before`, or -1 if it is invalid or passes `last`. */
static int64_t take_position(packed_integers *from, int64_t before, int64_t last) {
    int64_t gap = take(from);
    return gap < 0 || before + 1 + gap > last ? -1 : before + 1 + gap;
}

static int32_t clamp(int64_t value, range to) {
    return (int32_t)(value < to.low ? to.low : value > to.high ? to.high : value);
}

static int is_small(int64_t value) { return -MAGNITUDE_LIMIT < value && value < MAGNITUDE_LIMIT; }

static int clamp_to_ranges(ecgz_block *block, ecgz_bytes section, range *ranges) {
    packed_integers from;
    start(&from, section);
    for (uint32_t lead = 0; lead < block->leads; lead++) {
        ranges[lead].high = take(&from);
    }
    for (uint32_t lead = 0; lead < block->leads; lead++) {
        int64_t size = ranges[lead].high, low = take(&from);
        range own = ranges[lead] =
            size ? (range){low, low + size - 1} : (range){INT32_MIN, INT32_MAX};
        if (own.low < INT32_MIN || own.low > own.high || own.high > INT32_MAX) {
            return 0;
        }
        int32_t *row = block->samples + (size_t)lead * block->frames;
        for (uint32_t t = 0; size && t < block->frames; t++) {
            row[t] = clamp(row[t], own);
        }
    }
    return 1;
}

/* Add a layer to the sums of its lead. */
static int add_layer(const layer *own, packed_integers *positions, packed_integers *values,
                     int64_t *sums, int64_t frames) {
    const int64_t most = (MAGNITUDE_LIMIT - 1) / own->step;
    int64_t at = -1, slope = 0, level = 0;
    for (int64_t i = 0; i <= own->count; i++) {
        int64_t next = i < own->count ? take_position(positions, at, frames - 1) : frames;
        int64_t value = i < own->count ? take(values) : 0;
        if (next < 0 || !is_small(value)) {
            return 0;
        }
        for (int64_t t = own->order ? at + 1 : next; t <= next && t < frames; t++) {
            int64_t here = t == next ? value : 0;
            slope = own->order == 2 ? slope + here : here;
            level = own->order ? level + slope : slope;
            if (!is_small(slope) || level > most || level < -most) {
                return 0;
            }
            sums[t] += level * own->step;
        }
        at = next;
    }
    return 1;
}

static int64_t take_layers(packed_integers *from, const ecgz_block *block, layer *layers) {
    int64_t count = take(from);
    if (count < 0 || count > 2 * (int64_t)block->leads) {
        return -1;
    }
    for (int64_t i = 0; i < count; i++) {
        layers[i].lead = take(from);
    }
    for (int64_t i = 0; i < count; i++) {
        layers[i].order = take(from);
    }
    for (int64_t i = 0; i < count; i++) {
        layers[i].step = take(from);
    }
    for (layer *own = layers; own < layers + count; own++) {
        own->count = take(from);
        if (own->lead < 0 || own->lead >= block->leads || own->order < 0 || own->order > 2 ||
            own->step < 1 || own->step >= MAGNITUDE_LIMIT || own->count < 1 ||
            own->count > block->frames) {
            return -1;
        }
    }
    return count;
}

static int add_layers(ecgz_block *block, const ecgz_bytes *sections, const range *ranges) {
    packed_integers positions, values;
    layer layers[2 * MOST_LEADS];
    start(&positions, sections[POSITIONS]);
    start(&values, sections[VALUES]);
    int64_t count = take_layers(&positions, block, layers), *sums[MOST_LEADS] = {0};
    int sound = count >= 0;
    for (int64_t i = 0; sound && i < count; i++) {
        int64_t **own = &sums[layers[i].lead];
        if (!*own && !(*own = calloc(block->frames, sizeof **own))) {
            block->status = ECGZ_LIMIT, block->reason = "there is not enough memory";
        }
        sound = *own && add_layer(&layers[i], &positions, &values, *own, block->frames);
    }
    for (uint32_t lead = 0; lead < block->leads; lead++) {
        int32_t *row = block->samples + (size_t)lead * block->frames;
        for (uint32_t t = 0; sums[lead] && t < block->frames; t++) {
            row[t] = clamp(row[t] + sums[lead][t], ranges[lead]);
        }
        free(sums[lead]);
    }
    return sound;
}

static int mark_invalid(ecgz_block *block, ecgz_bytes section) {
    packed_integers from;
    int64_t entries[MOST_LEADS], sentinels[MOST_LEADS];
    start(&from, section);
    for (uint32_t lead = 0; lead < block->leads; lead++) {
        entries[lead] = take(&from);
    }
    for (uint32_t lead = 0; lead < block->leads; lead++) {
        sentinels[lead] = take(&from);
        if (entries[lead] < 0 || entries[lead] > (block->frames + 3) / 2 ||
            sentinels[lead] < INT32_MIN || sentinels[lead] > INT32_MAX) {
            return 0;
        }
    }
    for (uint32_t lead = 0; lead < block->leads; lead++) {
        int32_t *row = block->samples + (size_t)lead * block->frames;
        int32_t sentinel = (int32_t)sentinels[lead];
        int32_t beside = sentinel < INT32_MAX ? sentinel + 1 : sentinel - 1;
        for (uint32_t t = 0; entries[lead] && t < block->frames; t++) {
            row[t] = row[t] == sentinel ? beside : row[t];
        }
        for (int64_t run = 1, stop = -1; run < entries[lead]; run++) {
            int64_t first = take_position(&from, stop, block->frames);
            if (first < 0 || (stop = take_position(&from, first, block->frames)) < 0) {
                return 0;
            }
            while (first < stop) {
                row[first++] = sentinel;
            }
        }
    }
    return 1;
}

void ecgz_correct(ecgz_block *block, const ecgz_bytes *sections) {
    range ranges[MOST_LEADS];
    int sound = clamp_to_ranges(block, sections[RANGES], ranges) &&
                add_layers(block, sections, ranges) &&
                mark_invalid(block, sections[INVALID_SAMPLES]);
    if (!sound && !block->status) {
        block->status = ECGZ_DAMAGED, block->reason = "a block's corrections are invalid";
    }
}
