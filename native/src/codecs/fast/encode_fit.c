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

/* A weighted least-squares problem: to predict column `taps` from those before it. */
typedef struct {
    const int32_t *inputs[COLUMNS]; /* Each column's samples, moved by its lag. */
    int taps;
    double floor;
} regression;

static inline int32_t inner_difference(const int32_t *samples, int frame) {
    return difference(samples[frame], samples[frame - 1]);
}

static int32_t estimate_activity(const int32_t *samples, int frame) {
    int64_t activity = 0;
    UNROLLED for (int lag = ORDER; lag > 2; lag--) {
        int64_t value = inner_difference(samples, frame - lag);
        activity += 9 * (value < 0 ? -value : value) - (activity >> 2);
    }
    return clamp(activity);
}

/* The value that would be at index `rank` if they were sorted, found a bit at a time. Values are
 * followed by INT32_MAX up to a whole vector. */
static int32_t select_rank(const int32_t *values, int count, int rank, int bits) {
    uint32_t found = 0;
    while (bits--) {
        uint32_t trial = found | 1U << bits, below = 0;
        vector counts = {0};
        for (int i = 0; i < count; i += LANES) {
            counts -= above(broadcast(trial), load(values + i));
        }
        UNROLLED for (int i = 0; i < LANES; i++) { below += counts[i]; }
        found = (int)below <= rank ? trial : found;
    }
    return (int32_t)found;
}

/* Fill item `at` of each column from up to four frames. */
static void fill_four(four_doubles columns[COLUMNS][BATCH / 4], int at, const regression *problem,
                      const int32_t *frames, int count) {
    int32_t a = frames[0], b = frames[count > 1], c = frames[count > 2 ? 2 : 0];
    int32_t d = frames[count > 3 ? 3 : 0];
    four_doubles size = {0}, present = {1, count > 1, count > 2, count > 3};
    for (int column = 0; column <= problem->taps; column++) {
        const int32_t *input = problem->inputs[column];
        columns[column][at] =
            (four_doubles){inner_difference(input, a), inner_difference(input, b),
                           inner_difference(input, c), inner_difference(input, d)};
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
            fill_four(columns, fours, problem, frames + done, count - done);
        }
        add_products(moments, columns, problem->taps, fours);
    }
    return solve(moments, problem->taps, weights);
}

/* The encoder gives a lead a second reference only beside a first. */
static regression pose_regression(const fast_piece *piece, int index) {
    const fast_lead *lead = &piece->leads[index];
    regression problem = {.taps = 0};
    /* Frames count from ORDER, so that no lag points before the samples. */
    for (int tap = 0; tap < TAPS && has_tap(lead, tap); tap++) {
        int across = tap - ORDER;
        problem.inputs[problem.taps++] =
            across < 0 ? samples_of(piece, index) + tap
                       : samples_of(piece, index - lead->references[across / REFERENCE_TAPS]) +
                             ORDER - 2 + across % REFERENCE_TAPS;
    }
    problem.inputs[problem.taps] = samples_of(piece, index) + ORDER;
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
        total += activities[i] = estimate_activity(samples_of(piece, index), sample.frames[i]);
        all_bits |= activities[i];
    }
    store(activities + sample.count, broadcast(INT32_MAX));
    problem.floor = (double)total / (6.5 * sample.count) + 0.5;
    int bits = 32 - __builtin_clz(all_bits);
    for (int regime = 1; regime < lead->regimes; regime++) {
        lead->numbers[regime] =
            select_rank(activities, sample.count, sample.ranks[regime - 1], bits);
    }
    int64_t low = threshold(lead, 1), high = threshold(lead, 2);
    double weights[REGIMES][TAPS] = {{0}}, gain = 0;
    for (int regime = 0; regime < lead->regimes; regime++) {
        int count = 0;
        for (int i = 0; i < sample.count; i++) {
            chosen[count] = sample.frames[i] - ORDER;
            count += (activities[i] > low) + (activities[i] > high) == regime;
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

/* Fit every lead that has regimes. All the taps of each of `frames` must lie in the piece. */
ECGZ_API void ECGZ_ON_PATH(ecgz_fit_fast_weights)(const fast_piece *piece, const int32_t *frames,
                                                  int count, const int32_t *ranks) {
    frame_sample sample = {frames, ranks, count < MOST_FRAMES ? count : MOST_FRAMES};
    for (int index = 0; index < piece->lead_count; index++) {
        if (piece->leads[index].regimes) {
            fit_lead(piece, index, sample);
        }
    }
}
