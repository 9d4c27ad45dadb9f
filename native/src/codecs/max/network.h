/* The network that turns a frame's inputs into a mixture, and adapts to its value (max.md). */
#ifndef ECGZ_MAX_NETWORK_H
#define ECGZ_MAX_NETWORK_H

#include "codecs/default/cdf.h"

enum { INPUTS = 128, FIRST_UNITS = 64, SECOND_UNITS = 32, OUTPUTS = 5, COMPONENTS = 2 };
enum { INPUT_LIMIT = 2047, ROW_LIMIT = 1 << 23, GATE = 4 };

#define VECTORS(count) ((count) / LANES)

/* The fixed layers have two 16-bit weights in each lane, for two inputs LANES apart. */
typedef struct __attribute__((aligned(64))) {
    vector first[INPUTS / 2][VECTORS(FIRST_UNITS)], first_bias[VECTORS(FIRST_UNITS)];
    vector second[FIRST_UNITS / 2][VECTORS(SECOND_UNITS)], second_bias[VECTORS(SECOND_UNITS)];
    /* The adaptive rows. The output rows' last weights, on the constant 256, are in `out_bias`. */
    vector location[VECTORS(INPUTS + FIRST_UNITS)], log_scale[VECTORS(FIRST_UNITS)];
    vector out[OUTPUTS][VECTORS(SECOND_UNITS)];
    /* x and then h, and g. */
    vector y[VECTORS(INPUTS + FIRST_UNITS)], g[VECTORS(SECOND_UNITS)];
    vector out_bias[VECTORS(8)];
    distribution tables[SHAPES];
} network;

typedef struct {
    int32_t offset[COMPONENTS], width[COMPONENTS], inverse_scale[COMPONENTS], weight[COMPONENTS];
} mixture;

/* The components' tables at one edge of a bin. */
typedef struct {
    int32_t position[COMPONENTS], cdf[COMPONENTS], mixed;
} mixture_point;

static const int COMPONENT_SHAPES[COMPONENTS] = {3, 1};

#define load_network ECGZ_ON_PATH(ecgz_max_load_network)
#define reset_rows ECGZ_ON_PATH(ecgz_max_reset_rows)

void load_network(network *net);
void reset_rows(network *net); /* As each lead starts them. */

/* Rows and layers are long enough for the path's widest register, of `SPAN` vectors. */
#if defined(__AVX512F__)
typedef int32_t span __attribute__((vector_size(64), may_alias));
enum { SPAN = 2 };

INLINE span add_weighted(span sum, span weights, int32_t pair) {
    return (span)_mm512_dpwssd_epi32((__m512i)sum, (__m512i)weights, _mm512_set1_epi32(pair));
}

INLINE span clamp_span(span a, int32_t low, int32_t high) {
    return (span)_mm512_min_epi32(_mm512_max_epi32((__m512i)a, _mm512_set1_epi32(low)),
                                  _mm512_set1_epi32(high));
}

INLINE vector fold(span a) {
    return (vector)_mm256_add_epi32(_mm512_castsi512_si256((__m512i)a),
                                    _mm512_extracti32x8_epi32((__m512i)a, 1));
}
#else
typedef vector span;
enum { SPAN = 1 };

INLINE span add_weighted(span sum, span weights, int32_t pair) {
    return wrapping_add(sum, multiply_pairs(weights, splat(pair)));
}

INLINE span clamp_span(span a, int32_t low, int32_t high) { return clamp_lanes(a, low, high); }

INLINE vector fold(span a) { return a; }
#endif

typedef uint32_t wrapping_span __attribute__((vector_size(sizeof(span))));

/* A layer of `units` vectors of rectified units, from `count` vectors of inputs. */
INLINE void run_layer(const vector *weights, const vector *bias, const vector *inputs, int count,
                      vector *outputs, int units) {
    int32_t pairs[INPUTS / 2];
    UNROLLED for (int i = 0; i < count; i += 2) {
        store(pairs + i / 2 * LANES, pair_up(inputs[i + 1], inputs[i]));
    }
    /* As many sums as stay in registers. Fewer units than that get several each, so that no
     * addition waits for the one before. */
    enum { SUMS = 8 };
    int spans = units / SPAN, together = spans < SUMS ? spans : SUMS, parts = SUMS / together;
    for (int first = 0; first < spans; first += together) {
        span sums[SUMS] = {{0}};
        _Pragma("GCC unroll 2") for (int i = 0; i < count * LANES / 2; i += parts) {
            UNROLLED for (int k = 0; k < SUMS; k++) {
                int pair = i + k / together;
                span row = ((const span *)weights)[pair * spans + first + k % together];
                sums[k] = add_weighted(sums[k], row, pairs[pair]);
            }
        }
        UNROLLED for (int unit = 0; unit < together; unit++) {
            wrapping_span total = (wrapping_span)((const span *)bias)[first + unit];
            UNROLLED for (int k = unit; k < SUMS; k += together) {
                total += (wrapping_span)sums[k];
            }
            ((span *)outputs)[first + unit] = clamp_span((span)total >> 12, 0, INPUT_LIMIT);
        }
    }
}

/* The terms of `linear`, yet to be added across the lanes. */
INLINE vector linear_terms(const vector *row, const vector *inputs, int count) {
    wrapping_span terms = {0};
    UNROLLED for (int i = 0; i < count / SPAN; i++) {
        terms += (wrapping_span)((((const span *)row)[i] >> 8) * ((const span *)inputs)[i]);
    }
    return fold((span)terms);
}

/* max.md, "Mixture". The inputs are at the start of `net->y`. */
INLINE mixture run_network(network *net, int32_t scale) {
    vector *h = net->y + VECTORS(INPUTS), terms[8], sums[VECTORS(8)];
    run_layer(net->first[0], net->first_bias, net->y, VECTORS(INPUTS), h, VECTORS(FIRST_UNITS));
    run_layer(net->second[0], net->second_bias, h, VECTORS(FIRST_UNITS), net->g,
              VECTORS(SECOND_UNITS));
    terms[OUTPUTS] = linear_terms(net->location, net->y, VECTORS(INPUTS + FIRST_UNITS));
    terms[OUTPUTS + 1] = terms[OUTPUTS + 2] = linear_terms(net->log_scale, h, VECTORS(FIRST_UNITS));
    UNROLLED for (int row = 0; row < OUTPUTS; row++) {
        terms[row] = linear_terms(net->out[row], net->g, VECTORS(SECOND_UNITS));
    }
    UNROLLED for (int i = 0; i < VECTORS(8); i++) {
        sums[i] = wrapping_add(sum_each(terms + i * LANES), net->out_bias[i] & -256) >> 12;
    }
    int32_t out[8];
    memcpy(out, sums, sizeof out);
    mixture mixed;
    UNROLLED for (int k = 0; k < COMPONENTS; k++) {
        int64_t power = clamp(out[OUTPUTS + 1] + out[2 * k + 1], -1280, 1280) + 1280;
        mixed.offset[k] =
            (int32_t)((clamp(out[OUTPUTS] + out[2 * k], -8192, 8192) * scale + 512) >> 10);
        mixed.width[k] =
            (int32_t)clamp(scale * (256 + (power & 255)) << (power >> 8) >> 13, 8, 1 << 22);
        mixed.inverse_scale[k] = reciprocal(mixed.width[k]);
    }
    mixed.weight[0] = 2048 + 2047 * out[GATE] / (abs(out[GATE]) + 64);
    mixed.weight[1] = 4096 - mixed.weight[0];
    return mixed;
}

/* The mixture at a distance from the prediction. */
INLINE mixture_point mixture_at(const network *net, const mixture *mixed, int32_t distance) {
    mixture_point point;
    int64_t total = 0;
    UNROLLED for (int k = 0; k < COMPONENTS; k++) {
        point.position[k] = standardise(distance - mixed->offset[k], mixed->inverse_scale[k]);
        point.cdf[k] = interpolate(net->tables[COMPONENT_SHAPES[k]].cdf, point.position[k]);
        total += (int64_t)point.cdf[k] * mixed->weight[k];
    }
    point.mixed = (int32_t)(total >> 12);
    return point;
}

/* Near the distance from the prediction at which the mixture reaches a cumulative frequency. */
INLINE int32_t mixture_quantile(const network *net, const mixture *mixed, int32_t cumulative) {
    int64_t total = 0;
    UNROLLED for (int k = 0; k < COMPONENTS; k++) {
        int64_t quantile = quantile_of(&net->tables[COMPONENT_SHAPES[k]], cumulative);
        total += (quantile * mixed->width[k] + (int64_t)mixed->offset[k] * 4096) * mixed->weight[k];
    }
    return (int32_t)(total >> 24);
}

/* PDF, interpolated. It comes from the CDF, whose knots are in the cache already. */
INLINE int32_t rise_at(const int32_t *cdf, int32_t knot) {
    return knot >= 16 && knot <= 8176 ? cdf[knot + 16] - cdf[knot - 16] : 0;
}

typedef struct {
    int32_t density, moment;
} slopes;

INLINE slopes slopes_at(const int32_t *cdf, int32_t position) {
    int32_t knot = position >> 4, fraction = position & 15;
    int32_t rise = rise_at(cdf, knot), next = rise_at(cdf, knot + 1);
    int32_t moment = (knot - 4096) * rise >> 5, next_moment = (knot - 4095) * next >> 5;
    return (slopes){8 * rise + ((next - rise) * fraction >> 1),
                    moment + ((next_moment - moment) * fraction >> 4)};
}

/* What `update` takes for the five output rows, and then the location's and the log scale's. */
typedef struct {
    int32_t of_row[8];
} gradients;

/* max.md, "Learning", for a bin whose mass is not 0. */
INLINE gradients find_gradients(const network *net, const mixture *mixed,
                                const mixture_point edges[2], int32_t frame) {
    int64_t mass = edges[1].mixed - edges[0].mixed;
    int32_t rate = 80 + 393216 / (frame + 2048);
    gradients found = {{0}};
    UNROLLED for (int k = 0; k < COMPONENTS; k++) {
        const int32_t *cdf = net->tables[COMPONENT_SHAPES[k]].cdf;
        slopes low = slopes_at(cdf, edges[0].position[k]),
               high = slopes_at(cdf, edges[1].position[k]);
        int64_t weight = mixed->weight[k];
        found.of_row[2 * k] =
            rate * (int32_t)clamp((low.density - high.density) * weight / (16 * mass), -768, 768);
        found.of_row[2 * k + 1] =
            rate * (int32_t)clamp((low.moment - high.moment) * weight / (16 * mass), -256, 1024);
    }
    int64_t excess = mass - (edges[1].cdf[1] - edges[0].cdf[1]);
    found.of_row[GATE] = rate * (int32_t)clamp(excess * mixed->weight[1] / (16 * mass), -256, 256);
    found.of_row[OUTPUTS] = 3 * (found.of_row[0] + found.of_row[2]) >> 4;
    found.of_row[OUTPUTS + 1] = (found.of_row[1] + found.of_row[3]) >> 3;
    return found;
}

INLINE void update_row(vector *row, const vector *inputs, int count, int32_t gradient) {
    span *weights = (span *)row;
    UNROLLED for (int i = 0; i < count / SPAN; i++) {
        span step = (((const span *)inputs)[i] * gradient + 8192) >> 14;
        weights[i] = clamp_span(weights[i] + step, -ROW_LIMIT, ROW_LIMIT);
    }
}

INLINE void update_rows(network *net, const gradients *found) {
    UNROLLED for (int row = 0; row < OUTPUTS; row++) {
        update_row(net->out[row], net->g, VECTORS(SECOND_UNITS), found->of_row[row]);
    }
    UNROLLED for (int i = 0; i < VECTORS(8); i++) {
        vector constant = (LANE_NUMBERS + i * LANES < OUTPUTS) & 256;
        vector step = (constant * load(found->of_row + i * LANES) + 8192) >> 14;
        net->out_bias[i] = clamp_lanes(net->out_bias[i] + step, -ROW_LIMIT, ROW_LIMIT);
    }
    update_row(net->location, net->y, VECTORS(INPUTS + FIRST_UNITS), found->of_row[OUTPUTS]);
    update_row(net->log_scale, net->y + VECTORS(INPUTS), VECTORS(FIRST_UNITS),
               found->of_row[OUTPUTS + 1]);
}

#endif
