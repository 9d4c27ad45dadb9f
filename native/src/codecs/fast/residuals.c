/* Read the verbatim leads and the tANS stream (spec/codecs/fast.md, "Decoding a sequence").
 *
 * A residual does not depend on any prediction, but its table look-ups wait for those of the one
 * before. So the streams of several pieces are read side by side. */
#include "codecs/fast/piece.h"
#include "codecs/fast/tables.h"

enum {
    MOST_STREAMS = 3, /* As many as x86-64 has registers for. */
    BURST = 5         /* Symbols between refills: their bits fit the 57 that `peek` gives. */
};

/* A stream, and the sequence that is being read from it. */
typedef struct {
    ecgz_bytes data;
    uint64_t position; /* In bits. It may pass the end, after which all bits are 0. */
    uint64_t state, scale;
    fast_piece *piece;
    int lead, left;
    int32_t *residuals;
} tans_reader;

static uint64_t last_bytes(ecgz_bytes data, uint64_t start) {
    uint64_t word = 0;
    for (uint64_t at = start; at < data.size; at++) {
        word |= (uint64_t)data.data[at] << 8 * (at - start);
    }
    return word;
}

/* At least 57 bits from a position on. */
static inline uint64_t peek(ecgz_bytes data, uint64_t position) {
    uint64_t word = 0;
    if (__builtin_expect(position / 8 + 8 > data.size, 0)) {
        return last_bytes(data, position / 8) >> position % 8;
    }
    memcpy(&word, data.data + position / 8, 8);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word >> position % 8;
}

/* Read any residual. It takes at most 10 + 3 + 35 bits. */
SPECIALISED uint32_t read_residual(tans_reader *reader) {
    const tans_tables *tables = ecgz_fast_tables;
    unsigned raw = raw_bits(reader->scale), extra = raw;
    unsigned context = tables->contexts[reader->scale >> 3 >> raw];
    state_entry entry = tables->decoding[context][reader->state];
    uint64_t word = peek(reader->data, reader->position), symbol = entry.symbol,
             width = entry.width;
    reader->state = entry.base + low_bits(word, width);
    if (symbol == ESCAPE) {
        symbol = tables->alphabets[context];
        extra = raw + 4 * (word >> width & 7) + 4;
        extra = extra < 35 ? extra : 35;
        width += 3;
    }
    uint32_t residual = (symbol << raw) + low_bits(word >> width, extra);
    reader->position += width + extra;
    reader->scale = next_scale(reader->scale, residual);
    return residual;
}

/* The part of a reader that stays in registers. `window` has the next bits, under a 1 that started
 * at the top, so that its leading zeros count the bits taken. */
typedef struct {
    uint64_t state, scale, reduced, window;
} tans_registers;

static inline tans_registers take_up(const tans_reader *reader) {
    uint64_t window = peek(reader->data, reader->position) | UINT64_C(1) << 63;
    return (tans_registers){reader->state, reader->scale, reader->scale >> 3, window};
}

static inline void put_down(tans_reader *reader, tans_registers held) {
    reader->position += __builtin_clzll(held.window);
    reader->state = held.state;
    reader->scale = held.scale;
}

/* `read_residual`, shortened for a residual that is its symbol. */
SPECIALISED uint32_t read_common(tans_reader *reader, tans_registers *held,
                                 const tans_tables *tables, bool alone) {
    /* A stream alone waits for its next look-up, so `reduced` takes a shorter way to scale >> 3. */
    uint64_t reduced = alone ? held->reduced : held->scale >> 3;
    if (__builtin_expect(reduced < SCALE_LIMIT, 1)) {
        const state_entry *entry = &tables->rows[reduced][held->state];
        uint64_t symbol = entry->symbol, width = entry->width;
        if (__builtin_expect(symbol != ESCAPE, 1)) {
            held->state = entry->base + low_bits(held->window, width);
            held->window >>= width;
            held->reduced = ((held->scale - reduced) >> 3) + 4 * symbol;
            held->scale += 32 * symbol - reduced;
            return symbol;
        }
    }
    put_down(reader, *held);
    uint32_t residual = read_residual(reader);
    *held = take_up(reader);
    return residual;
}

SPECIALISED void read_bursts(tans_reader *readers, int streams, int bursts) {
    const tans_tables *tables = ecgz_fast_tables;
    for (; bursts; bursts--) {
        tans_registers held[MOST_STREAMS];
        UNROLLED for (int i = 0; i < streams; i++) { held[i] = take_up(&readers[i]); }
        UNROLLED for (int at = 0; at < BURST; at++) {
            UNROLLED for (int i = 0; i < streams; i++) {
                readers[i].residuals[at] =
                    (int32_t)read_common(&readers[i], &held[i], tables, streams == 1);
            }
        }
        UNROLLED for (int i = 0; i < streams; i++) {
            put_down(&readers[i], held[i]);
            readers[i].residuals += BURST;
        }
    }
}

/* Read from each stream, until the shortest of their sequences has less than a burst left. */
static void read_side_by_side(tans_reader *readers, int streams) {
    int bursts = INT32_MAX;
    for (int i = 0; i < streams; i++) {
        bursts = readers[i].left / BURST < bursts ? readers[i].left / BURST : bursts;
    }
    for (int i = 0; i < streams; i++) {
        readers[i].left -= bursts * BURST;
    }
    if (streams == 1) {
        read_bursts(readers, 1, bursts);
    } else if (streams == 2) {
        read_bursts(readers, 2, bursts);
    } else {
        read_bursts(readers, MOST_STREAMS, bursts);
    }
}

static bool refuse(fast_piece *piece, const char *reason) {
    piece->refusal = reason;
    return false;
}

/* "Verbatim leads". Their bytes are taken off the front of the piece's data. */
static bool read_verbatim(fast_piece *piece) {
    for (int index = 0; index < piece->lead_count; index++) {
        const fast_lead *lead = &piece->leads[index];
        if (lead->mode != MODE_VERBATIM) {
            continue;
        }
        uint64_t width = lead->numbers[1], size = (piece->frames * width + 7) / 8;
        if (size >= piece->data.size) {
            return refuse(piece, "the residuals of a fast block are cut short");
        }
        int32_t *samples = samples_of(piece, index);
        for (int frame = 0; frame < piece->frames; frame++) {
            uint32_t value = width ? low_bits(peek(piece->data, frame * width), width) : 0;
            samples[frame] = (int32_t)(value + lead->numbers[0]);
        }
        piece->data = (ecgz_bytes){piece->data.data + size, piece->data.size - size};
    }
    return true;
}

/* "The sequence of the weights" */
static void read_weights(tans_reader *reader) {
    for (int index = 0; index < reader->piece->lead_count; index++) {
        fast_lead *lead = &reader->piece->leads[index];
        for (int tap = 0; tap < TAPS; tap++) {
            for (int regime = 0; regime < lead->regimes && has_tap(lead, tap); regime++) {
                lead->weights[regime][tap] = add_residual(read_residual(reader), 0);
            }
        }
    }
}

/* Go on to the sequence of the next lead that has one. After the last, check the end of the stream.
 */
static bool next_sequence(tans_reader *reader) {
    fast_piece *piece = reader->piece;
    if (reader->position > 8 * (uint64_t)reader->data.size) {
        return refuse(piece, "the residuals of a fast block are cut short");
    }
    while (++reader->lead < piece->lead_count) {
        if (piece->leads[reader->lead].mode != MODE_VERBATIM) {
            reader->scale = piece->leads[reader->lead].scale;
            reader->residuals = samples_of(piece, reader->lead);
            reader->left = piece->frames;
            return true;
        }
    }
    if (reader->state || reader->position != 8 * (uint64_t)reader->data.size) {
        refuse(piece, "the residuals of a fast block do not end with its last sample");
    }
    return false;
}

/* Read up to the first sequence of a lead ("The stream"). Returns whether there is one. */
static bool open_stream(tans_reader *reader, fast_piece *piece) {
    if (piece->refusal || !read_verbatim(piece)) {
        return false;
    }
    if (!piece->data.size || !piece->data.data[0]) {
        return refuse(piece, "the residuals of a fast block lack their first state");
    }
    unsigned skipped = __builtin_ctz(piece->data.data[0]) + 1;
    *reader = (tans_reader){.data = piece->data,
                            .position = skipped + STATE_BITS,
                            .state = low_bits(peek(piece->data, skipped), STATE_BITS),
                            .scale = FIRST_SCALE,
                            .piece = piece,
                            .lead = -1};
    if (piece->restarts) {
        read_weights(reader);
    }
    return next_sequence(reader);
}

/* Finish a sequence that has less than a burst left. Returns whether the stream has more. */
static bool finish_sequence(tans_reader *reader) {
    for (int at = 0; at < reader->left; at++) {
        reader->residuals[at] = (int32_t)read_residual(reader);
    }
    reader->piece->leads[reader->lead].scale = reader->scale;
    return next_sequence(reader);
}

void ECGZ_ON_PATH(ecgz_fast_read_residuals)(fast_piece *pieces, size_t count) {
    tans_reader readers[MOST_STREAMS];
    int streams = 0;
    for (size_t next = 0; next < count || streams;) {
        if (next < count && streams < MOST_STREAMS) {
            streams += open_stream(&readers[streams], &pieces[next++]);
            continue;
        }
        read_side_by_side(readers, streams);
        for (int i = streams - 1; i >= 0; i--) {
            if (readers[i].left < BURST && !finish_sequence(&readers[i])) {
                readers[i] = readers[--streams];
            }
        }
    }
}
