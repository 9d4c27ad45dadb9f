/* Normal equations and their rounded solution. analysis/regression.py explains the steps. */
#ifndef ECGZ_DEFAULT_LEAST_SQUARES_H
#define ECGZ_DEFAULT_LEAST_SQUARES_H

#include <math.h>

#include "codecs/default/lanes.h"

enum { SIDE = 64 + 8, TILE = 96, WEIGHT_BITS = 11, MOST_SHIFT = 9, RIDGE = 300 };

/* Rows and lines have `size` inputs and then the target. Only the upper triangles are kept. */
typedef struct __attribute__((aligned(64))) {
    float rows[TILE][SIDE], sums[SIDE][SIDE];
    double factor[SIDE][SIDE];
    int32_t size;
} normal_equations;

/* Add the products of the first `count` rows to the sums, eight lines at a time. */
static inline void add_tile(normal_equations *system, int32_t count) {
    for (int line = 0; line <= system->size; line += 8) {
        for (int column = line; column <= system->size; column += LANES) {
            float_vector sums[8] = {{0}};
            for (int32_t row = 0; row < count; row++) {
                float_vector inputs = load_floats(&system->rows[row][column]);
                UNROLLED for (int i = 0; i < 8; i++) {
                    sums[i] += inputs * system->rows[row][line + i];
                }
            }
            UNROLLED for (int i = 0; i < 8; i++) {
                float *total = &system->sums[line + i][column];
                store_floats(total, load_floats(total) + sums[i]);
            }
        }
    }
}

static inline void factorise(normal_equations *system) {
    int last = system->size;
    for (int i = 0; i <= last; i++) {
        for (int j = i; j <= last; j++) {
            system->factor[i][j] = system->sums[i][j];
        }
        system->factor[i][i] = system->factor[i][i] * (1 + 1e-6) + RIDGE;
    }
    for (int i = 0; i <= last; i++) {
        double *line = system->factor[i];
        line[i] = sqrt(line[i] > RIDGE ? line[i] : RIDGE);
        for (int j = i + 1; j <= last; j++) {
            line[j] /= line[i];
        }
        for (int k = i + 1; k <= last; k++) {
            double *later = system->factor[k], part = line[k];
            for (int j = k; j <= last; j++) {
                later[j] -= part * line[j];
            }
        }
    }
}

/* Fill in the weights from `rows` rows that stand for `thinning` frames each. Return the shift. */
static inline int solve(normal_equations *system, int32_t rows, double thinning, int32_t *weights) {
    factorise(system);
    double(*factor)[SIDE] = system->factor, logs = 0;
    int size = system->size;
    for (int i = 0; i < size; i++) {
        logs += log2(factor[i][i]);
    }
    double bits =
        WEIGHT_BITS + 2 + log2(factor[size][size]) - logs / size - log2(rows * thinning) / 2;
    int shift = bits > MOST_SHIFT ? MOST_SHIFT
                : bits > 0        ? (int)bits
                                  : 0,
        limit = INT16_MAX >> shift;
    double unit = ldexp(1, shift - WEIGHT_BITS), noise = factor[size][size] / sqrt(rows);
    for (int i = size - 1; i >= 0; i--) {
        double rest = factor[i][size], exact = fabs(rest) / (factor[i][i] * unit);
        int32_t rounded = !(fabs(rest) > 1.5 * noise) ? 0
                          : exact < limit             ? (int32_t)floor(exact + 0.5)
                                                      : limit;
        weights[i] = rest < 0 ? -rounded : rounded;
        for (int earlier = 0; earlier < i; earlier++) {
            factor[earlier][size] -= factor[earlier][i] * (weights[i] * unit);
        }
    }
    return shift;
}

#endif
