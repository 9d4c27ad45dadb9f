/* Read the verbatim leads and the tANS stream (spec/codecs/fast.md, "The stream").
 *
 * A residual does not depend on any prediction, but its table look-ups wait for those of the one
 * before. So the streams of several pieces are read side by side. A piece alone has its samples
 * restored during that wait. */
#include "codecs/fast/prediction.h"
#include "codecs/fast/tans.h"

enum { MOST_STREAMS = 3 }; /* As many as x86-64 has registers for. */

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

/* Go on to the next lead that has a sequence. After the last, check the end of the stream. */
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

#if SIDE_BY_SIDE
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
#endif

SPECIALISED void decode_tile(tans_reader *reader, const lead_tile *tile, int references) {
    const tans_tables *tables = ecgz_fast_tables;
    serial_tile fixed;
    serial_state state = start_serial(&fixed, tile);
    int32_t *samples = start_of(tile);
    ptrdiff_t t = 0, count = tile->count;
    for (; t + BURST <= count; t += BURST) {
        tans_registers held = take_up(reader);
        UNROLLED for (ptrdiff_t at = 0; at < BURST; at++) {
            uint32_t residual = read_common(reader, &held, tables, true);
            samples[t + at] = next_sample(&state, &fixed, t + at, residual, references);
        }
        put_down(reader, held);
    }
    for (; t < count; t++) {
        samples[t] = next_sample(&state, &fixed, t, read_residual(reader), references);
    }
    lead_of(tile)->activity = state.activity;
}

static void decode_differences(tans_reader *reader) {
    const int32_t *references = reader->piece->leads[reader->lead].references;
    while (reader->left) {
        int count = reader->left <= TILE ? reader->left : TILE / BURST * BURST;
        lead_tile tile = {reader->piece, reader->lead, reader->piece->frames - reader->left, count};
        if (references[1]) {
            decode_tile(reader, &tile, 2);
        } else if (references[0]) {
            decode_tile(reader, &tile, 1);
        } else {
            decode_tile(reader, &tile, 0);
        }
        reader->left -= count;
    }
}

void ECGZ_ON_PATH(ecgz_fast_decode_alone)(fast_piece *piece) {
    tans_reader reader;
    for (bool more = open_stream(&reader, piece); more;) {
        lead_tile whole = {piece, reader.lead, 0, piece->frames};
        if (lead_of(&whole)->mode == MODE_DIFFERENCE) {
            decode_differences(&reader);
            more = finish_sequence(&reader);
        } else {
            read_side_by_side(&reader, 1);
            more = finish_sequence(&reader);
            restore_derived(&whole);
        }
    }
}
