/* Where each value's bin lies on the axis of 64ths of a count (default.md, "Bins"). */
#ifndef ECGZ_DEFAULT_BINS_H
#define ECGZ_DEFAULT_BINS_H

#include "codecs/default/lanes.h"
#include "codecs/default/parameters.h"

/* The tables cover the uneven bins, an even one below them and two above. The last stands for all
 * values beyond it, so no cell that it shares may start in an uneven bin.
 *
 * An entry has a bin's width in its low 10 bits, and above them how far its lower edge is from
 * 64 times its value. A cell is a stretch of the axis. It has, from its high bits down: the entry
 * of the bin in which it starts (11 bits), how far on that bin ends (10 bits), and the square
 * roots of the widths of that bin and the next (5 bits each). */
typedef struct {
    const int32_t *entries, *cells;
    int32_t first, last; /* The value of entry 0, and the last entry. */
    int32_t length;      /* Of the axis that they cover. */
    int32_t cell_bits;
} bin_table;

typedef struct {
    int32_t value, start, end;
} value_bin;

static inline int32_t bin_root(const predictor *lead, int32_t entry) {
    return entry > 0 && entry <= lead->bins ? lead->unit * lead->root_widths[entry - 1] : 8;
}

/* A table without its entries and cells. */
static inline bin_table measure_bins(const predictor *lead) {
    bin_table table = {.first = lead->first_bin - 1, .last = lead->bins + 2, .cell_bits = 3};
    for (int32_t entry = 0; entry <= table.last; entry++) {
        table.length += bin_root(lead, entry) * bin_root(lead, entry);
    }
    while (table.length >> table.cell_bits > 16384) {
        table.cell_bits++;
    }
    return table;
}

/* The integers that `fill_bins` needs. */
static inline size_t bin_room(const bin_table *table) {
    return (size_t)table->last + 2 + (size_t)(table->length >> table->cell_bits) + LANES;
}

static inline void fill_bins(bin_table *table, const predictor *lead, int32_t *room) {
    int32_t *cells = room + table->last + 1, bits = table->cell_bits, end = 0, cell = 0;
    table->entries = room;
    table->cells = cells;
    for (int32_t entry = 0, last = table->last; entry <= last; entry++) {
        int32_t root = bin_root(lead, entry);
        room[entry] = (end - 64 * entry) * 1024 + root * root;
        end += root * root;
        int32_t common = entry << 20 | root << 5 | bin_root(lead, entry + 1);
        int32_t after = (end + (1 << bits) - 1) >> bits;
        for (; cell < after; cell += LANES) {
            store(cells + cell, common + shift_left(end - ((LANE_NUMBERS + cell) << bits), 10));
        }
        cell = after;
    }
}

INLINE value_bin bin_of(const bin_table *table, int32_t value) {
    int32_t entry = table->entries[clamp(value - table->first, 0, table->last)];
    int32_t start = 64 * value + (entry >> 10);
    return (value_bin){value, start, start + (entry & 1023)};
}

/* The value whose bin holds a position, or a lower one where bins are narrower than a cell. */
INLINE int32_t value_near(const bin_table *table, int32_t position) {
    int32_t inside = position - 64 * table->first;
    int32_t outside = inside < 0 ? inside >> 6 : 0;
    outside += inside >= table->length ? (inside - table->length + 64) >> 6 : 0;
    inside -= 64 * outside;
    int32_t cell = table->cells[inside >> table->cell_bits];
    int32_t beyond = (inside & ((1 << table->cell_bits) - 1)) >= (cell >> 10 & 1023);
    return table->first + outside + (cell >> 20) + beyond;
}

#endif
