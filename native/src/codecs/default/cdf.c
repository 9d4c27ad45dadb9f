/* Build a distribution's tables. Doubles give the integers of default.md, "Distributions", exactly:
 * no quotient that is not whole comes within their error of a whole one, and a test compares all.
 */
#include "codecs/default/cdf.h"

enum { CELLS = 512, CELL_KNOTS = 16 };

/* Return the sum of the cells, each the density of a Student's t over 16 knots. */
static double fill_cells(double cells[CELLS], int shape) {
    static const int powers[SHAPES] = {2, 3, 5, 12}, spreads[SHAPES] = {2528, 5688, 12040, 34600};
    double total = 0, spread = spreads[shape];
    for (int i = 0; i < CELLS / 2; i++) {
        double ratio = spread / (spread + (2 * i - 511) * (2 * i - 511)), density = 1 << 26;
        for (int k = 0; k < powers[shape]; k++) {
            density *= ratio;
        }
        cells[i] = cells[CELLS - 1 - i] = (int32_t)density;
        total += 2 * cells[i];
    }
    return total;
}

static void fill_cdf(int32_t *cdf, int shape) {
    const double_vector steps = __builtin_convertvector(LANE_NUMBERS, double_vector);
    double cells[CELLS], unit = ESCAPE / (CELL_KNOTS * fill_cells(cells, shape)), mass = 0;
    for (int knot = 0; knot < CELLS * CELL_KNOTS; knot += LANES) {
        double cell = cells[knot / CELL_KNOTS];
        /* The small term keeps a whole quotient from being rounded to just below itself. */
        store(cdf + knot, __builtin_convertvector((mass + steps * cell) * unit + 2e-8, vector));
        mass += LANES * cell;
    }
    store(cdf + KNOTS - 2, splat(ESCAPE));
}

/* The CDF is a straight line within a cell, and so is its inverse. */
static void fill_quantiles(const int32_t *cdf, int16_t *quantile) {
    typedef int16_t short_vector __attribute__((vector_size(2 * LANES)));
    enum { WIDTH = 1 << QUANTILE_BITS, HALF = WIDTH / 2 };
    for (int knot = 0; knot < CELLS * CELL_KNOTS; knot += CELL_KNOTS) {
        int32_t low = cdf[knot], high = cdf[knot + CELL_KNOTS];
        for (int32_t i = (low + HALF - 1) / WIDTH; i < (high + HALF - 1) / WIDTH; i += LANES) {
            vector above = (LANE_NUMBERS + i) * WIDTH + HALF - low;
            float slope = 4.0F * CELL_KNOTS / (float)(high - low);
            float_vector rise = __builtin_convertvector(above, float_vector) * slope + 2.5F;
            vector found = __builtin_convertvector(rise, vector) + 4 * (knot - 4096);
            short_vector narrow = __builtin_convertvector(found, short_vector);
            memcpy(quantile + i, &narrow, sizeof narrow);
        }
    }
    quantile[QUANTILES - 1] = 0; /* It ends in the escape. */
}

void fill_distribution(distribution *tables, int shape) {
    fill_cdf(tables->cdf, shape);
    for (int knot = 16; knot <= 8176; knot += LANES) {
        vector rise = load(tables->cdf + knot + 16) - load(tables->cdf + knot - 16);
        store(tables->moment + knot, (LANE_NUMBERS + (knot - 4096)) * rise >> 5);
    }
    memset(tables->moment, 0, 16 * sizeof(int32_t));
    memset(tables->moment + 8177, 0, (KNOTS - 8177) * sizeof(int32_t));
    fill_quantiles(tables->cdf, tables->quantile);
}
