/* All four lifting steps of a level run in one pass, as a pipeline two pairs deep. Mirroring
 * commutes with them, so the ends need no steps of their own: only mirrored input. */
#include "codecs/wavelet/lifting.h"

#include <string.h>

#include "codecs/wavelet/bands.h"

/* The lifting factors of Daubechies and Sweldens (1998), times 4096. */
enum { ALPHA = -6497, BETA = -217, GAMMA = 3616, DELTA = 1817, DELAY = 2 };

typedef struct {
    int64_t even, odd;
} pair;

/* The newest value of each stage: the input, then what the first three steps made. */
typedef struct {
    int64_t odd0, even1, odd1, even2;
} pipeline;

/* The even and the odd values of a series of `length`, which is at least 2. */
typedef struct {
    const int64_t *low, *high;
    size_t length;
} halves;

static inline int64_t lift(int64_t value, int64_t factor, int64_t left, int64_t right) {
    return value - ((factor * (left + right) + 2048) >> 12);
}

/* Take in pair i, and return pair i - DELAY of the result. */
static inline pair advance(pipeline *state, pair next) {
    int64_t even1 = lift(next.even, DELTA, state->odd0, next.odd);
    int64_t odd1 = lift(state->odd0, GAMMA, state->even1, even1);
    int64_t even2 = lift(state->even1, BETA, state->odd1, odd1);
    pair result = {state->even2, lift(state->odd1, ALPHA, state->even2, even2)};
    *state = (pipeline){next.odd, even1, odd1, even2};
    return result;
}

static size_t mirror(ptrdiff_t index, size_t length) {
    ptrdiff_t last = (ptrdiff_t)length - 1;
    while (index < 0 || index > last) {
        index = index < 0 ? -index : 2 * last - index;
    }
    return (size_t)index;
}

static pair mirrored_pair(halves input, ptrdiff_t i) {
    return (pair){input.low[mirror(2 * i, input.length) / 2],
                  input.high[mirror(2 * i + 1, input.length) / 2]};
}

/* Undo one level. `series` may end with the high half itself, which is read before it is lost. */
static void merge(halves input, int64_t *series) {
    size_t whole = input.length / 2, inner = whole > DELAY ? whole - DELAY : 0;
    pair tail[DELAY + 1];
    for (size_t i = 0; i <= DELAY; i++) {
        tail[i] = mirrored_pair(input, (ptrdiff_t)(inner + DELAY + i));
    }
    pipeline state = {0};
    for (ptrdiff_t i = -DELAY; i < DELAY; i++) {
        advance(&state, mirrored_pair(input, i));
    }
#pragma GCC unroll 2
    for (size_t i = 0; i < inner; i++) {
        pair result = advance(&state, (pair){input.low[i + DELAY], input.high[i + DELAY]});
        series[2 * i] = result.even;
        series[2 * i + 1] = result.odd;
    }
    for (size_t i = 0; i <= DELAY; i++) {
        pair result = advance(&state, tail[i]);
        size_t at = 2 * (inner + i);
        if (at < input.length) {
            series[at] = result.even;
        }
        if (at + 1 < input.length) {
            series[at + 1] = result.odd;
        }
    }
}

void synthesise(int64_t *row, size_t length, int levels, int64_t *spare) {
    while (levels && halved(length, levels - 1) < 2) {
        levels--;
    }
    /* Results go to the row and to `spare` by turns, so that the last lands in the row. */
    if (levels % 2) {
        memcpy(spare, row, halved(length, levels) * sizeof *row);
    }
    for (int level = levels; level > 0; level--) {
        halves input = {level % 2 ? spare : row, row + halved(length, level),
                        halved(length, level - 1)};
        merge(input, level % 2 ? row : spare);
    }
}
