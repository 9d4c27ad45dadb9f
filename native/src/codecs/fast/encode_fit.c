/* Fit the regimes and weights of difference leads. This is the twin of `_fit_lead` in fitting.py,
 * which gives the reasons for its constants. None of it binds a decoder. */
#include <math.h>

#include "codecs/fast/piece.h"

enum {
    MOST_FRAMES = 1600, /* FIT_FRAMES of fitting.py. */
    COLUMNS = 20,       /* The taps and the difference that they predict, in whole fours. */
    BATCH = 128         /* Frames whose columns stay in the L1 cache. */
};

/* Four doubles on every path, so that all paths add in the same order. */
typedef double four_doubles __attribute__((vector_size(32)));
typedef int32_t four_ints __attribute__((vector_size(16)));

/* A weighted least-squares problem: to predict column `taps` from those before it. A column holds
 * the differences of a lead, some frames after each chosen frame. */
typedef struct {
    const fast_piece *piece;
    int leads[COLUMNS], lags[COLUMNS];
    int taps;
    double floor;
} regression;

/* Whether every tap of a frame lies between two samples of the piece. */
static inline bool is_inner(const fast_piece *piece, int frame) {
    return frame > ORDER && frame + 1 < piece->frames;
}

/* `difference_at`, with a short cut for a tap of an inner frame. */
SPECIALISED int32_t tap_at(const fast_piece *piece, int index, int frame, bool inner) {
    const int32_t *samples = samples_of(piece, index);
    return inner ? difference(samples[frame], samples[frame - 1])
                 : difference_at(piece, index, frame);
}

SPECIALISED int32_t estimate_activity(const fast_piece *piece, int index, int frame, bool inner) {
    int64_t activity = 0;
    IN_FOURS for (int lag = ORDER; lag > 2; lag--) {
        int64_t value = tap_at(piece, index, frame - lag, inner);
        activity += 9 * (value < 0 ? -value : value) - (activity >> 2);
    }
    return clamp(activity);
}

/* Where sorted values are cut: at `value`, after so many that equal it. */
typedef struct {
    int32_t value, ties;
} sorted_cut;

/* The cut before index `rank`, found a bit at a time. Values are followed by INT32_MAX up to a
 * whole vector. */
static sorted_cut cut_at(const int32_t *values, int count, int rank, int bits) {
    sorted_cut cut = {0, rank};
    while (bits--) {
        int32_t trial = cut.value | 1 << bits, below = 0;
        vector counts = {0};
        for (int i = 0; i < count; i += LANES) {
            counts -= above(broadcast(trial), load(values + i));
        }
        UNROLLED for (int i = 0; i < LANES; i++) { below += (int32_t)counts[i]; }
        cut = below <= rank ? (sorted_cut){trial, rank - below} : cut;
    }
    return cut;
}

/* Whether the next value, in their first order, falls after the cut. */
static inline bool passes(sorted_cut *cut, int32_t value) {
    cut->ties -= value == cut->value;
    return value > cut->value - (cut->ties < 0);
}

/* Fill item `at` of each column from up to four frames. */
SPECIALISED void fill_four(four_doubles columns[COLUMNS][BATCH / 4], int at,
                           const regression *problem, const int32_t *frames, int count,
                           bool inner) {
    four_doubles size = {0}, present = {1, count > 1, count > 2, count > 3};
    for (int column = 0; column <= problem->taps; column++) {
        four_ints taps = {0};
        UNROLLED for (int i = 0; i < 4; i++) {
            int frame = frames[inner || i < count ? i : 0] + problem->lags[column];
            taps[i] = tap_at(problem->piece, problem->leads[column], frame, inner);
        }
        columns[column][at] = __builtin_convertvector(taps, four_doubles);
    }
    UNROLLED for (int lag = 0; lag < 5; lag++) {
        four_doubles own = columns[lag ? ORDER - lag : problem->taps][at];
        size += (four_doubles){fabs(own[0]), fabs(own[1]), fabs(own[2]), fabs(own[3])};
    }
    four_doubles weight = present / (problem->floor + size);
    for (int column = 0; column <= problem->taps; column++) {
        columns[column][at] *= weight;
    }
    columns[problem->taps + 1][at] = (four_doubles){0};
}

/* Add the products of all columns to the upper triangle, two rows and four columns at a time. */
static void add_products(double moments[COLUMNS][COLUMNS], four_doubles columns[COLUMNS][BATCH / 4],
                         int taps, int fours) {
    for (int row = 0; row <= taps; row += 2) {
        for (int column = row / 4 * 4; column <= taps; column += 4) {
            four_doubles totals[8] = {{0}};
            for (int i = 0; i < fours; i++) {
                UNROLLED for (int k = 0; k < 8; k++) {
                    totals[k] += columns[row + k / 4][i] * columns[column + k % 4][i];
                }
            }
            UNROLLED for (int k = 0; k < 8; k++) {
                moments[row + k / 4][column + k % 4] +=
                    (totals[k][0] + totals[k][1]) + (totals[k][2] + totals[k][3]);
            }
        }
    }
}

/* Gaussian elimination on the upper triangle. Returns the prediction gain. */
static double solve(double moments[COLUMNS][COLUMNS], int taps, double *weights) {
    double energy = 0;
    for (int tap = 0; tap <= taps; tap++) {
        energy += moments[tap][tap];
    }
    for (int tap = 0; tap < taps; tap++) {
        moments[tap][tap] = fabs(moments[tap][tap]) + 1e-9 * energy + 1e-4;
        for (int row = tap + 1; row <= taps; row++) {
            double factor = moments[tap][row] / moments[tap][tap];
            for (int column = row; column <= taps; column++) {
                moments[row][column] -= factor * moments[tap][column];
            }
        }
    }
    for (int tap = taps - 1; tap >= 0; tap--) {
        double total = moments[tap][taps];
        for (int later = tap + 1; later < taps; later++) {
            total -= moments[tap][later] * weights[later];
        }
        weights[tap] = total / moments[tap][tap];
    }
    return energy / (fabs(moments[taps][taps]) + 1e-9);
}

static double fit_regime(const regression *problem, const int32_t *frames, int count,
                         double *weights) {
    four_doubles columns[COLUMNS][BATCH / 4];
    double moments[COLUMNS][COLUMNS] = {{0}};
    for (int done = 0; done < count;) {
        int fours = 0;
        for (; fours < BATCH / 4 && done < count; fours++, done += 4) {
            const int32_t *four = frames + done;
            if (done + 4 <= count && is_inner(problem->piece, four[0]) &&
                is_inner(problem->piece, four[3])) {
                fill_four(columns, fours, problem, four, 4, true);
            } else {
                fill_four(columns, fours, problem, four, count - done, false);
            }
        }
        add_products(moments, columns, problem->taps, fours);
    }
    return solve(moments, problem->taps, weights);
}

/* The encoder gives a lead a second reference only beside a first. */
static regression pose_regression(const fast_piece *piece, int index) {
    const fast_lead *lead = &piece->leads[index];
    regression problem = {.piece = piece};
    for (int tap = 0; tap < TAPS && has_tap(lead, tap); tap++, problem.taps++) {
        int across = tap - ORDER;
        problem.leads[tap] = across < 0 ? index : index - lead->references[across / REFERENCE_TAPS];
        problem.lags[tap] = across < 0 ? across : across % REFERENCE_TAPS - 2;
    }
    problem.leads[problem.taps] = index;
    return problem;
}

/* The frames that a fit looks at, and the ranks of the thresholds among their activities. */
typedef struct {
    const int32_t *frames, *ranks;
    int count;
} frame_sample;

static void fit_lead(const fast_piece *piece, int index, frame_sample sample) {
    fast_lead *lead = &piece->leads[index];
    regression problem = pose_regression(piece, index);
    int32_t activities[MOST_FRAMES + LANES], chosen[MOST_FRAMES];
    int64_t total = 0;
    uint32_t all_bits = 1;
    for (int i = 0; i < sample.count; i++) {
        int frame = sample.frames[i];
        total += activities[i] = is_inner(piece, frame)
                                     ? estimate_activity(piece, index, frame, true)
                                     : estimate_activity(piece, index, frame, false);
        all_bits |= activities[i];
    }
    store(activities + sample.count, broadcast(INT32_MAX));
    problem.floor = (double)total / (6.5 * sample.count) + 0.5;
    int bits = 32 - __builtin_clz(all_bits);
    uint8_t regimes[MOST_FRAMES] = {0};
    for (int regime = 1; regime < lead->regimes; regime++) {
        sorted_cut cut = cut_at(activities, sample.count, sample.ranks[regime - 1], bits);
        lead->numbers[regime] = cut.value;
        for (int i = 0; i < sample.count; i++) {
            regimes[i] += passes(&cut, activities[i]);
        }
    }
    double weights[REGIMES][TAPS] = {{0}}, gain = 0;
    for (int regime = 0; regime < lead->regimes; regime++) {
        int count = 0;
        for (int i = 0; i < sample.count; i++) {
            chosen[count] = sample.frames[i];
            count += regimes[i] == regime;
        }
        gain += fit_regime(&problem, chosen, count, weights[regime]) * count / sample.count;
    }
    double shift = rint(log2(1 + piece->frames * gain / (12 * lead->regimes * problem.taps)) / 2);
    lead->shift = (int32_t)fmax(fmin(shift - 1, fmin(15, 32 - bits)), 0);
    for (int regime = 0; regime < lead->regimes; regime++) {
        for (int tap = 0; tap < problem.taps; tap++) {
            double weight = fmin(fmax(weights[regime][tap], -1000), 1000);
            lead->weights[regime][tap] = (int32_t)rint(weight * (2 << lead->shift));
        }
    }
}

/* Fit every lead that has regimes. `frames` lie in the piece, in rising order. */
ECGZ_API void ECGZ_ON_PATH(ecgz_fit_fast_weights)(const fast_piece *piece, const int32_t *frames,
                                                  int count, const int32_t *ranks) {
    frame_sample sample = {frames, ranks, count < MOST_FRAMES ? count : MOST_FRAMES};
    for (int index = 0; index < piece->lead_count; index++) {
        if (piece->leads[index].regimes) {
            fit_lead(piece, index, sample);
        }
    }
}
