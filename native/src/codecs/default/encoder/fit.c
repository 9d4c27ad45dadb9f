/* Fit the thresholds and weights of a block's leads. analysis/regression.py explains the steps. */
#include "codecs/default/encoder/least_squares.h"
#include "codecs/default/history.h"

enum { SEEN = 400 };

/* The regression's columns. Within a group the oldest input comes first. */
static const int COLUMN_ORDER[GROUPS] = {TEMPLATE,       MAINS,           CROSS_DIFFERENCES,
                                         CROSS_TEMPLATE, CROSS_RESIDUALS, DIFFERENCES};

/* Up to LANES columns that lie side by side: at frame t they start at `first + t * pitch`. */
typedef struct {
    const int32_t *first;
    int32_t pitch, column;
} column_run;

typedef struct {
    normal_equations system;
    sample_history history;
    predictor *lead;
    column_run runs[SIDE / LANES + GROUPS];
    int32_t run_count, slope;
    /* By frame: the activity or -1 where flat, and how far the middle of the bin moved. */
    int32_t *activities, *steps;
    int32_t *chosen; /* The frames that a regime is fitted on. */
} lead_fit;

static void find_steps(lead_fit *fit) {
    const predicted_leads *block = fit->history.block;
    const int32_t *values = block->values + (size_t)fit->lead->number * block->frames;
    const bin_table bins = fit->history.bins;
    int32_t *steps = fit->steps, frames = block->frames, t = 0,
            previous = 64 * fit->lead->starts[0] + 32;
    for (; t < frames && (t == 0 || fit->lead->bins || (frames - t) % LANES); t++) {
        value_bin bin = bin_of(&bins, values[t]);
        int32_t middle = bin.start + ((bin.end - bin.start) >> 1);
        steps[t] = middle - previous;
        previous = middle;
    }
    for (; t < frames; t += LANES) {
        store(steps + t, 64 * (load(values + t) - load(values + t - 1)));
    }
    store(steps + frames, splat(0));
}

/* Fill in the series that need no weights. */
static void survey(lead_fit *fit) {
    find_steps(fit);
    sample_history *history = &fit->history;
    int32_t *differences = history->own.differences, *activities = fit->activities,
            *steps = fit->steps;
    int32_t frames = history->block->frames, activity = 0, run_length = 0;
    for (int32_t t = 0; t < frames; t += LANES) {
        store(differences + t,
              clamp_lanes((load(steps + t) + 2) >> 2, -DIFFERENCE_LIMIT, DIFFERENCE_LIMIT));
    }
    for (int32_t t = 0; t < frames; t += LANES) {
        advance_averages(history, t);
    }
    for (int32_t t = 0; t < frames; t += LANES) {
        store(activities + t, magnitude(load(differences + t - 1)) +
                                  magnitude(load(history->own.template + t + 3)));
    }
    for (int32_t t = 0; t < frames; t++) {
        activity += (activities[t] - activity) >> 2;
        activities[t] = run_length < FLAT_RUN ? activity : -1;
        run_length = (run_length + 1) & -(steps[t] == 0);
    }
}

/* The number at a place in sorted order, by bisection. `numbers` is padded with large ones. */
static int32_t order_statistic(const int32_t *numbers, int32_t count, int32_t place) {
    int32_t found = 0;
    for (int32_t bit = 1 << 23; bit; bit >>= 1) {
        vector below = {0};
        for (int32_t i = 0; i < count; i += LANES) {
            below -= load(numbers + i) < found + bit;
        }
        found += sum(below) <= place ? bit : 0;
    }
    return found;
}

/* Of the frames that were looked at, and of those that are not flat. */
typedef struct {
    int32_t seen, lively;
} frame_counts;

static frame_counts find_thresholds(lead_fit *fit, const double *shares) {
    int32_t frames = fit->history.block->frames, lively[2 * SEEN + LANES];
    frame_counts counts = {0, 0};
    for (int32_t t = 0; t < frames; t += frames / SEEN | 1, counts.seen++) {
        lively[counts.lively] = fit->activities[t];
        counts.lively += fit->activities[t] >= 0;
    }
    store(lively + counts.lively, splat(INT32_MAX));
    for (int i = 0; i < fit->lead->n_thresholds; i++) {
        fit->lead->thresholds[i] =
            order_statistic(lively, counts.lively, (int32_t)(shares[i] * counts.lively));
    }
    return counts;
}

static void place_columns(lead_fit *fit) {
    const sample_history *history = &fit->history;
    int32_t column = 0;
    fit->run_count = 0;
    for (int i = 0; i < GROUPS; i++) {
        int group = COLUMN_ORDER[i], taps = taps_of(history->block->design, group, history->rank);
        const int32_t *oldest = newest_input(history, group, 0) + 1 - taps;
        int32_t pitch = group == CROSS_RESIDUALS ? history->block->count - 1 : 1;
        taps += group == DIFFERENCES; /* The target follows the newest difference. */
        for (int done = 0; done < taps; done += LANES) {
            fit->runs[fit->run_count++] = (column_run){oldest + done, pitch, column + done};
        }
        column += taps;
    }
    fit->system.size = column - 1;
}

INLINE float weight_of_frame(const lead_fit *fit, int32_t t) {
    const int32_t *differences = fit->history.own.differences + t,
                  *template = fit->history.own.template + t;
    vector bends = {0};
    UNROLLED for (int i = -4; i < 4; i += LANES) {
        bends += magnitude(load(differences + i + 1) - load(differences + i) -
                           load(template + i + 1) + load(template + i));
    }
    return (float)(64.0 * fit->slope / (64.0 * fit->slope + sum(bends)));
}

static void sum_products(lead_fit *fit, int32_t count) {
    normal_equations *system = &fit->system;
    memset(system->sums, 0, sizeof system->sums[0] * (system->size + 8));
    for (int32_t done = 0; done < count; done += TILE) {
        const int32_t *frames = fit->chosen + done, rows = (int32_t)clamp(count - done, 0, TILE);
        float weights[TILE];
        for (int32_t row = 0; row < rows; row++) {
            weights[row] = weight_of_frame(fit, frames[row]);
        }
        for (int i = 0; i < fit->run_count; i++) {
            const column_run run = fit->runs[i];
            for (int32_t row = 0; row < rows; row++) {
                vector inputs = load(run.first + (ptrdiff_t)frames[row] * run.pitch);
                store_floats(&system->rows[row][run.column],
                             __builtin_convertvector(inputs, float_vector) * weights[row]);
            }
        }
        add_tile(system, rows);
    }
}

/* Fit a regime on those of every `stride` / 65536th frame that it has. */
static void fit_regime(lead_fit *fit, int regime, int64_t stride) {
    predictor *lead = fit->lead;
    const predicted_leads *block = fit->history.block;
    int32_t above = regime ? lead->thresholds[regime - 1] : -1, count = 0, weights[SIDE] = {0};
    int32_t most = regime < lead->n_thresholds ? lead->thresholds[regime] : VALUE_LIMIT;
    for (int64_t place = 0, end = (int64_t)block->frames << 16; place < end; place += stride) {
        int32_t activity = fit->activities[place >> 16];
        fit->chosen[count] = (int32_t)(place >> 16);
        count += (above < activity) & (activity <= most);
    }
    if (count <= fit->system.size || !fit->system.size) {
        return;
    }
    sum_products(fit, count);
    int shift = lead->shifts[regime] = solve(&fit->system, count, (double)stride / 65536, weights);
    for (int i = 0, column = 0; i < GROUPS; i++) {
        for (int age = taps_of(block->design, COLUMN_ORDER[i], fit->history.rank); age-- > 0;) {
            lead->weights[regime][COLUMN_ORDER[i]][age] = weights[column++] * (1 << shift);
        }
    }
}

/* Later leads are fitted on the residuals that this one's weights leave. */
static void find_residuals(lead_fit *fit) {
    const sample_history *history = &fit->history;
    const predictor *lead = fit->lead;
    int32_t weights[REGIMES][SIDE] = {{0}}, frames = history->block->frames;
    for (int regime = 0; regime < FITTED_REGIMES; regime++) {
        for (int i = 0, column = 0; i < GROUPS; i++) {
            for (int age = taps_of(history->block->design, COLUMN_ORDER[i], history->rank);
                 age-- > 0;) {
                weights[regime][column++] = lead->weights[regime][COLUMN_ORDER[i]][age];
            }
        }
    }
    /* For each run and regime, the weights of its own columns alone. */
    vector run_weights[SIDE / LANES + GROUPS][REGIMES];
    for (int i = 0; i < fit->run_count; i++) {
        int32_t column = fit->runs[i].column,
                end = i + 1 < fit->run_count ? fit->runs[i + 1].column : fit->system.size;
        for (int regime = 0; regime < REGIMES; regime++) {
            run_weights[i][regime] = load(weights[regime] + column) & (column + LANE_NUMBERS < end);
        }
    }
    for (int32_t t = 0; t < frames; t += LANES) {
        vector activity = load(fit->activities + t), terms[LANES] = {{0}};
        vector regimes = ((activity < 0) & FLAT) - (activity > lead->thresholds[0]) -
                         (activity > lead->thresholds[1]);
        for (int i = 0; i < fit->run_count; i++) {
            const column_run run = fit->runs[i];
            UNROLLED for (int at = 0; at < LANES; at++) {
                vector inputs = load(run.first + (ptrdiff_t)(t + at) * run.pitch);
                terms[at] =
                    wrapping_add(terms[at], wrapping_multiply(inputs, run_weights[i][regimes[at]]));
            }
        }
        vector change = wrapping_add(sum_each(terms), splat(256)) >> 9;
        vector residuals =
            clamp_lanes((load(fit->steps + t) - change + 2) >> 2, -RESIDUAL_LIMIT, RESIDUAL_LIMIT);
        store(history->own.residuals + t, residuals & (t + LANE_NUMBERS < frames));
    }
}

static void fit_lead(lead_fit *fit, const double *shares, int32_t most_rows) {
    const predicted_leads *block = fit->history.block;
    survey(fit);
    frame_counts counts = find_thresholds(fit, shares);
    place_columns(fit);
    for (int regime = 0; regime <= fit->lead->n_thresholds; regime++) {
        double share = (regime < fit->lead->n_thresholds ? shares[regime] : 1) -
                       (regime ? shares[regime - 1] : 0);
        double expected = share * block->frames * counts.lively / counts.seen;
        fit_regime(fit, regime,
                   expected < most_rows ? 65536 : (int64_t)(65536 * expected / most_rows) | 0x1555);
    }
    if (fit->history.rank + 1 < block->count) {
        find_residuals(fit);
    }
}

/* `slopes` has each lead's typical step. Return 0 if memory ran out. */
ECGZ_API int ECGZ_ON_PATH(ecgz_fit_default_weights)(const predicted_leads *block,
                                                    const int32_t *slopes, const double *shares,
                                                    int32_t most_rows) {
    void *memory = NULL;
    size_t pitch = (size_t)block->frames + LANES;
    lead_fit *fit = allocate_aligned(sizeof *fit + 3 * pitch * sizeof(int32_t), &memory);
    if (!fit) {
        return 0;
    }
    memset(fit->system.rows, 0, sizeof fit->system.rows);
    fit->activities = (int32_t *)(fit + 1);
    fit->steps = fit->activities + pitch;
    fit->chosen = fit->steps + pitch;
    int enough = start_history(&fit->history, block);
    for (int rank = 0; enough && rank < block->count; rank++) {
        enough = start_next_lead(&fit->history);
        if (enough) {
            fit->lead = &block->leads[rank];
            fit->slope = slopes[rank];
            fit_lead(fit, shares, most_rows);
        }
    }
    end_history(&fit->history);
    free(memory);
    return enough;
}
