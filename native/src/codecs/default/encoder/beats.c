/* Pair each beat with the most similar earlier one. analysis/beats.py explains the steps. */
#include <math.h>

#include "codecs/default/lanes.h"
#include "codecs/default/parameters.h"

enum { SHIFTS = 9, MIN_INTERVAL = 64, MOST_DEPTH = 6 };

typedef struct {
    int32_t leads, frames, strip, window, stride, candidates;
} beat_search;

typedef struct {
    int64_t position, back, depth;
} found_beat;

/* Sums have eight lanes on every path, so that they are rounded alike. */
typedef struct {
    float_vector parts[8 / LANES];
} eight_sums;

INLINE void add_squares(eight_sums *sums, const float *own, const float *model) {
    UNROLLED for (int i = 0; i < 8 / LANES; i++) {
        float_vector difference = load_floats(own + i * LANES) - load_floats(model + i * LANES);
        sums->parts[i] += difference * difference;
    }
}

INLINE double total_of(const eight_sums *sums) {
    double total = 0;
    UNROLLED for (int i = 0; i < 8; i++) { total += sums->parts[i / LANES][i % LANES]; }
    return total;
}

/* `own` and `model` are the starts of windows in the first lead. */
static void find_costs(const beat_search *search, const float *own, const float *model,
                       double costs[SHIFTS]) {
    eight_sums sums[SHIFTS] = {{{{0}}}};
    ptrdiff_t stride = search->stride;
    for (ptrdiff_t lead = 0; lead < search->leads; lead++) {
        for (ptrdiff_t at = lead * search->frames, end = at + search->window; at < end; at += 8) {
            UNROLLED for (int i = 0; i < SHIFTS; i++) {
                add_squares(&sums[i], own + at + (i - SHIFTS / 2) * stride, model + at);
            }
        }
    }
    UNROLLED for (int i = 0; i < SHIFTS; i++) { costs[i] = total_of(&sums[i]); }
}

static double find_energy(const beat_search *search, const float *own) {
    static const float zeros[8];
    eight_sums sums = {{{0}}};
    for (ptrdiff_t lead = 0; lead < search->leads; lead++) {
        for (int32_t at = 0; at < search->window; at += 8) {
            add_squares(&sums, own + lead * search->frames + at, zeros);
        }
    }
    return total_of(&sums);
}

typedef struct {
    double cost, shift;
} alignment;

static alignment align(const double costs[SHIFTS]) {
    int at = 0;
    for (int i = 1; i < SHIFTS; i++) {
        at = costs[i] < costs[at] ? i : at;
    }
    double least = costs[at], fraction = 0;
    double bend = at > 0 && at < SHIFTS - 1 ? costs[at - 1] + costs[at + 1] - 2 * least : 0;
    if (bend > 0) {
        fraction = (costs[at - 1] - costs[at + 1]) / (2 * bend);
        least = fabs(least - 0.4 * fraction * fraction * bend);
    }
    int whole = at - SHIFTS / 2;
    return (alignment){least, whole + fraction};
}

/* Move `beat` from its peak to the best of the `in_strip` beats before it, and return the cost. */
static double choose_model(const beat_search *search, const float *slopes, found_beat *beat,
                           int32_t in_strip, double typical) {
    int64_t peak = beat->position / 4, half = search->window / 2;
    double best = HUGE_VAL, costs[SHIFTS];
    for (int32_t back = 1; back <= search->candidates && back <= in_strip; back++) {
        if (back > search->candidates >> 3 && best < 1.3 * typical) {
            break;
        }
        const found_beat *model = beat - back;
        find_costs(search, slopes + peak - half, slopes + model->position / 4 - half, costs);
        alignment found = align(costs);
        found.cost *= back > 1 ? 1.5 + 0.02 * back : 1;
        if (found.cost < best) {
            int64_t moved =
                model->position % 4 + (int64_t)floor(4 * search->stride * found.shift + 0.5);
            *beat = (found_beat){4 * peak + moved, back, clamp(model->depth + 1, 1, MOST_DEPTH)};
            best = found.cost;
        }
    }
    return best;
}

/* Return how many `beats` there are. */
ECGZ_API size_t ECGZ_ON_PATH(ecgz_match_beats)(const beat_search *search, const float *slopes,
                                               const int64_t *peaks, size_t peak_count,
                                               found_beat *beats) {
    int32_t half = search->window / 2, slack = search->stride * SHIFTS, in_strip = 0;
    size_t count = 0, alike = 0;
    double typical = 0;
    for (size_t i = 0; i < peak_count; i++) {
        int64_t peak = peaks[i], last = count ? beats[count - 1].position : 0;
        if (peak < half + slack || peak >= search->frames - half - slack ||
            4 * (peak - slack) < last + MIN_INTERVAL) {
            continue;
        }
        in_strip = count && last / 4 / search->strip == peak / search->strip ? in_strip + 1 : 0;
        beats[count] = (found_beat){4 * peak, 1, 1};
        double best = choose_model(search, slopes, &beats[count], in_strip, typical);
        if (count > 1 && best > 12 * typical) {
            beats[count].depth = 1;
        }
        alike += best < 0.2 * find_energy(search, slopes + peak - half);
        if (in_strip) {
            typical = typical > 0 ? typical * (best > typical ? 1.15 : 0.87) + 1 : best;
        }
        count++;
    }
    return 4 * alike > count ? count : 0;
}
