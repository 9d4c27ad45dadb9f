/* Live blocks, and the timeline that follows from them (spec/live.md). */
#include <stdlib.h>
#include <string.h>

#include "reader/reader.h"

enum { MOST_CONTINUATION_BYTES = 1 << 20, LENGTH_BYTES = 3, PIECE_HEAD_BYTES = 8 };
/* The body that a live block is given: its codec's id and version, whether it has a check, the
 * check, and then its pieces as section 11 has them. */
enum { LIVE_HEAD_BYTES = 3 + CRC_BYTES };

typedef struct {
    uint8_t *data;
    size_t size, room;
} growing;

static int make_room(ecgz_file *file, growing *bytes, size_t more) {
    if (more > bytes->room - bytes->size) {
        uint8_t *larger = realloc(bytes->data, bytes->room = 2 * (bytes->size + more));
        if (!larger) {
            return out_of_memory(&file->error);
        }
        bytes->data = larger;
    }
    return 1;
}

static int breaks_off(ecgz_file *file) {
    return fail(&file->error, ECGZ_INCOMPLETE, "a live block breaks off");
}

/* Read the continuation at the record's stop into the room behind `joined`, and move past it. */
static int read_continuation(ecgz_file *file, record *live, uint32_t seed, growing *joined,
                             cursor *body) {
    uint8_t head[LENGTH_BYTES];
    if (!ecgz_fetch(file, live->stop, LENGTH_BYTES, head)) {
        return 0;
    }
    cursor from = {{head, LENGTH_BYTES}, 0};
    size_t size = (size_t)ecgz_take_uint(&from), skip = LENGTH_BYTES - from.rest.size;
    size_t whole = skip + size + CRC_BYTES;
    if (!size || size > MOST_CONTINUATION_BYTES || whole > file->source.size - live->stop) {
        return breaks_off(file);
    }
    if (!make_room(file, joined, PIECE_HEAD_BYTES + whole)) {
        return 0;
    }
    uint8_t *at = joined->data + joined->size + PIECE_HEAD_BYTES;
    if (!ecgz_fetch(file, live->stop, whole, at)) {
        return 0;
    }
    live->entry.crc = load_u32(at + skip + size);
    live->stop += whole;
    *body = (cursor){{at + skip, size}, 0};
    return file->kernels->crc32(seed, at, skip + size) == live->entry.crc || breaks_off(file);
}

/* Return the frames of a continuation, and leave its piece in the cursor. */
static uint64_t skip_stamps(cursor *body) {
    uint64_t head = ecgz_take_uint(body), frames = head / 2;
    size_t stamps = head % 2 ? ecgz_take_count(body) : 0;
    for (size_t i = 0; i < stamps; i++) {
        expect(body, ecgz_take_uint(body) <= frames);
        uint64_t kind = ecgz_take_uint(body) % 4;
        if (kind == 0) {
            ecgz_take_int(body);
        } else if (kind == 1) {
            ecgz_take_f64(body);
        } else {
            expect(body, kind == 2);
            ecgz_take_text(body);
        }
    }
    expect(body, frames || (stamps && !body->rest.size));
    return frames;
}

static int join_pieces(ecgz_file *file, record *live, growing *joined) {
    const uint64_t first = live->stop;
    const uint32_t seed = live->entry.crc;
    cursor body;
    while (read_continuation(file, live, seed + (uint32_t)(live->stop - first), joined, &body)) {
        if (!*body.rest.data) {
            joined->data[2] = body.rest.size == 1 + CRC_BYTES;
            memcpy(joined->data + 3, body.rest.data + 1, joined->data[2] ? CRC_BYTES : 0);
            return joined->data[2] || body.rest.size == 1 ||
                   damaged(file, "a live block is malformed");
        }
        uint64_t frames = skip_stamps(&body);
        if (body.broken) {
            return damaged(file, "a live block is malformed");
        }
        if (frames > MOST_BLOCK_SAMPLES - live->entry.size ||
            live->stop - first > MOST_RECORD_BYTES) {
            return fail(&file->error, ECGZ_LIMIT, "a live block is longer than the format allows");
        }
        if (frames) {
            uint8_t *piece = joined->data + joined->size;
            store_u32(piece, (uint32_t)frames);
            store_u32(piece + 4, (uint32_t)body.rest.size);
            memmove(piece + PIECE_HEAD_BYTES, body.rest.data, body.rest.size);
            joined->size += PIECE_HEAD_BYTES + body.rest.size;
            live->entry.size += (uint32_t)frames;
        }
    }
    return 0;
}

int ecgz_read_continuations(ecgz_file *file, record *live) {
    cursor opening = {live->body, 0};
    live->entry.start = ecgz_take_uint(&opening);
    ecgz_take_uint(&opening); /* The gap, which only an unfinished file needs. */
    plugin codec = ecgz_take_plugin(&opening);
    if (!is_finished(&opening)) {
        return damaged(file, "a live block is malformed");
    }
    growing joined = {calloc(1, LIVE_HEAD_BYTES), LIVE_HEAD_BYTES, LIVE_HEAD_BYTES};
    if (!joined.data) {
        return out_of_memory(&file->error);
    }
    joined.data[0] = (uint8_t)codec.id, joined.data[1] = (uint8_t)codec.version;
    int sound = join_pieces(file, live, &joined);
    free(live->copy);
    live->body = (ecgz_bytes){live->copy = joined.data, joined.size};
    return sound;
}

int ecgz_lay_out_live(ecgz_file *file) {
    track *only = file->tracks;
    if (file->flags != IS_LIVE || file->track_count != 1 || only->length || only->span_count != 1) {
        return damaged(file, "its header does not suit a live file");
    }
    span *spans = ecgz_allocate(file, file->entry_count, sizeof *spans);
    size_t count = 0;
    for (const entry *at = file->entries; spans && at < file->entries + file->entry_count; at++) {
        if (at->type != LIVE) {
            continue;
        }
        if (at->start < only->length) {
            return damaged(file, "its blocks overlap");
        }
        if (at->start > LAST_POSITION - at->size) {
            return fail(&file->error, ECGZ_LIMIT, "a signal is longer than the format allows");
        }
        if (count && spans[count - 1].start + spans[count - 1].length == at->start) {
            spans[count - 1].length += at->size;
        } else if (at->size) {
            spans[count++] = (span){at->start, at->size, only->stored, only->spans->lag};
        }
        only->length = at->start + at->size;
        only->stored += at->size;
    }
    if (count > MOST_SEGMENTS / only->leads) {
        return fail(&file->error, ECGZ_LIMIT, "it has more gaps than the format allows");
    }
    if (count) {
        only->spans = spans, only->span_count = count;
    }
    ecgz_segment *next = ecgz_allocate(file, only->span_count * only->leads, sizeof *next);
    for (ecgz_signal *signal = file->signals; next && signal < file->signals + only->leads;
         signal++) {
        const ecgz_segment scale = *signal->segments;
        signal->segments = next, signal->segment_count = only->span_count;
        signal->length = only->length;
        for (size_t i = 0; i < only->span_count; i++, next++) {
            *next = scale;
            next->start = only->spans[i].start, next->length = only->spans[i].length;
        }
    }
    return spans && next;
}
