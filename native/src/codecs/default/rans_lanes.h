/* The decoding side of rans.h, for a stream in each lane. */
#ifndef ECGZ_DEFAULT_RANS_LANES_H
#define ECGZ_DEFAULT_RANS_LANES_H

#include "codecs/default/lanes.h"
#include "codecs/default/rans.h"

/* The halves of each state. `next` and `end` are places in `words`, which has a 0 at each end.
 * `word` is the one at `next`, unless the lane has `used` it. */
typedef struct {
    vector low, high, next, end, word, used;
    const int32_t *words;
} stream_lanes;

typedef struct {
    vector low, high;
} intervals;

INLINE vector peek_lanes(const stream_lanes *streams) {
    return streams->low & (TOTAL_FREQUENCY - 1);
}

/* The interval of all frequencies leaves a lane's state as it is. */
INLINE intervals or_nothing(vector idle, intervals symbols) {
    return (intervals){symbols.low & ~idle, choose(idle, splat(TOTAL_FREQUENCY), symbols.high)};
}

/* A word lasts several values, so call this every few. `consume_lanes` does if it must. */
INLINE void fetch_words(stream_lanes *streams) {
    streams->word = gather(streams->words, minimum(streams->next, streams->end));
    streams->used = splat(0);
}

INLINE void consume_lanes(stream_lanes *streams, intervals symbols) {
    vector frequency = symbols.high - symbols.low, rest = peek_lanes(streams) - symbols.low;
    /* The state over 2^24 has 39 bits. These are its low 32. */
    vector quotient = shift_left(streams->high, 8) | shift_right(streams->low, FREQUENCY_BITS);
    vector low = wrapping_add(wrapping_multiply(frequency, quotient), rest);
    vector carry = (unsigned_vector)low < (unsigned_vector)rest;
    vector high =
        multiply_high(frequency, quotient) + frequency * (streams->high >> FREQUENCY_BITS) - carry;
    vector spent = (high | low >> 31) == 0;
    if (UNLIKELY(any(spent & streams->used))) {
        fetch_words(streams);
    }
    streams->used |= spent;
    streams->low = choose(spent, streams->word, low);
    streams->high = choose(spent, low, high);
    streams->next -= spent;
}

#endif
