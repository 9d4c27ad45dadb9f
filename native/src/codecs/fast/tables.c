/* Build the tANS tables (spec/codecs/fast.md, "Tables"). */
#include "codecs/fast/tables.h"

#include "codecs/block.h"

/* All vector paths share one copy, which is built by code that every processor runs. */
#define BUILDS_TABLES_portable 1
#if ECGZ_ON_PATH(BUILDS_TABLES)

static tans_tables tables;
const tans_tables *const ecgz_fast_tables = &tables;

/* Student's t, scaled to a sum of STATES. Returns the alphabet. Doubles give the same integers as
 * the spec's 80 bits, since no quotient is within 10^-6 of being rounded the other way. */
static int make_frequencies(int middle, int frequencies[ESCAPE + 1]) {
    uint64_t spread = 25 * middle + 400 < 56 * middle + 200 ? 25 * middle + 400 : 56 * middle + 200;
    double weights[ESCAPE], total = 0;
    for (uint64_t u = 0; u < ESCAPE; u++) {
        uint64_t q = spread * spread, root = (q << 16) / (q + (256 * u + 128) * (256 * u + 128));
        total += weights[u] = (double)(root * root) * (double)(root * root);
    }
    int alphabet = 3, missing = STATES;
    while (5 * STATES * weights[alphabet] >= total) {
        alphabet++;
    }
    for (int u = alphabet + 1; u < ESCAPE; u++) {
        weights[alphabet] += weights[u];
    }
    for (int symbol = 0; symbol <= alphabet; symbol++) {
        int rounded = (int)((2 * STATES * weights[symbol] + total) / (2 * total));
        missing -= frequencies[symbol] = rounded > 1 ? rounded : 1;
    }
    for (int turn = 0; turn < missing || turn < -missing; turn++) {
        frequencies[turn % (1 + middle / 16)] += missing > 0 ? 1 : -1;
    }
    return alphabet;
}

/* List each state's position << 8 | symbol in rising order. A counting sort by the top ten bits of
 * the position leaves little for the insertion sort. */
static void spread_symbols(const int *frequencies, uint32_t sorted[STATES]) {
    uint32_t keys[STATES];
    uint16_t starts[STATES + 1] = {0};
    for (uint32_t at = 0, symbol = 0; at < STATES; symbol++) {
        for (int occurrence = 0; occurrence < frequencies[symbol]; occurrence++, at++) {
            keys[at] = ((2U * occurrence + 1) << 20) / frequencies[symbol] << 8 | symbol;
            starts[(keys[at] >> 19) + 1]++;
        }
    }
    for (int bucket = 1; bucket < STATES; bucket++) {
        starts[bucket] += starts[bucket - 1];
    }
    for (int at = 0; at < STATES; at++) {
        sorted[starts[keys[at] >> 19]++] = keys[at];
    }
    for (int next = 1; next < STATES; next++) {
        uint32_t key = sorted[next];
        int at = next;
        for (; at && sorted[at - 1] > key; at--) {
            sorted[at] = sorted[at - 1];
        }
        sorted[at] = key;
    }
}

/* 11 - bit_length(frequency + occurrence) */
static int width_of(int counted) { return __builtin_clz(counted) - (31 - STATE_BITS); }

static void build_context(int context, int middle) {
    int frequencies[ESCAPE + 1] = {0}, row = context * STATES;
    int alphabet = tables.alphabets[context] = make_frequencies(middle, frequencies);
    symbol_code *codes = tables.codes[context];
    for (int symbol = 0, start = row; symbol <= alphabet; start += frequencies[symbol++]) {
        int frequency = frequencies[symbol], widest = width_of(frequency);
        codes[symbol] = (symbol_code){(widest << 16) - (frequency << widest), start - frequency};
    }
    uint32_t sorted[STATES];
    spread_symbols(frequencies, sorted);
    for (int state = 0; state < STATES; state++) {
        int symbol = sorted[state] & 255, counted = frequencies[symbol]++,
            width = width_of(counted);
        tables.decoding[context][state] =
            (state_entry){(counted << width) - STATES, symbol < alphabet ? symbol : ESCAPE, width};
        tables.encoding[codes[symbol].offset + counted] = STATES + state;
    }
}

__attribute__((constructor)) static void build_tables(void) {
    for (int context = 0, edge = 0; context < CONTEXTS; context++) {
        int next = context + 1 < CONTEXTS ? edge + 1 + edge / 6 : SCALE_LIMIT;
        build_context(context, (edge + next) / 2);
        for (; edge < next; edge++) {
            tables.rows[edge] = tables.decoding[context];
            tables.contexts[edge] = context;
        }
    }
}

#endif
