/* The header record (spec/format.md, "Header"). */
#include <stdlib.h>
#include <string.h>

#include "reader/reader.h"

enum { HISTORY = 2, START_TIME = 3, ARRAY_LAYOUT = 4, CALIBRATED = 4, KINDS = 3, STEP_KINDS = 2 };

static int malformed(ecgz_file *file) { return damaged(file, "the header is malformed"); }

static int too_large(ecgz_file *file) {
    return fail(&file->error, ECGZ_LIMIT, "the header passes a limit of the format");
}

/* Return a text with a terminator, or NULL. */
static const char *keep_text(ecgz_file *file, ecgz_bytes text) {
    char *kept = ecgz_allocate(file, text.size + 1, 1);
    if (kept && text.size) {
        memcpy(kept, text.data, text.size);
    }
    return kept;
}

/* A sum that stays above LAST_POSITION once it has passed it. */
static uint64_t advance(uint64_t position, uint64_t by) {
    return by > LAST_POSITION || position > LAST_POSITION ? LAST_POSITION + 1 : position + by;
}

static int read_track(ecgz_file *file, cursor *from, track *track) {
    track->group = keep_text(file, ecgz_take_text(from));
    uint64_t numerator = ecgz_take_uint(from), denominator = ecgz_take_uint(from);
    uint64_t tail = ecgz_take_uint(from);
    track->span_count = ecgz_take_count(from);
    if (!numerator || !denominator || !track->span_count) {
        return malformed(file);
    }
    if (track->span_count > MOST_SEGMENTS) {
        return too_large(file);
    }
    track->rate = (double)numerator / (double)denominator;
    track->spans = ecgz_allocate(file, track->span_count, sizeof(span));
    if (!track->group || !track->spans) {
        return 0;
    }
    for (span *next = track->spans; next < track->spans + track->span_count; next++) {
        next->start = advance(track->length, ecgz_take_uint(from));
        next->length = ecgz_take_uint(from);
        next->lag = ecgz_take_number(from);
        next->stored = track->stored;
        expect(from, -1 < next->lag && next->lag < 1);
        track->length = advance(next->start, next->length);
        track->stored += next->length;
    }
    track->length = advance(track->length, tail);
    return from->broken ? malformed(file) : track->length <= LAST_POSITION || too_large(file);
}

static int read_tracks(ecgz_file *file, cursor *from) {
    size_t count = ecgz_take_count(from);
    if (count > MOST_SIGNALS) {
        return too_large(file);
    }
    int sound = (file->tracks = ecgz_allocate(file, count, sizeof(track))) != NULL;
    for (; sound && file->track_count < count; file->track_count++) {
        sound = read_track(file, from, &file->tracks[file->track_count]);
    }
    return sound;
}

static int read_names(ecgz_file *file, cursor *from) {
    size_t count = file->recording.signal_count = ecgz_take_count(from);
    if (count > MOST_SIGNALS) {
        return too_large(file);
    }
    file->recording.signals = file->signals = ecgz_allocate(file, count, sizeof(ecgz_signal));
    file->places = ecgz_allocate(file, count, sizeof(signal_place));
    int sound = file->signals && file->places;
    for (size_t i = 0; sound && i < count; i++) {
        sound = (file->signals[i].name = keep_text(file, ecgz_take_text(from))) != NULL;
    }
    return sound;
}

/* Return how many rows a run stands for, of which `done` of `total` came before it. */
static size_t take_run(cursor *from, size_t done, size_t total) {
    uint64_t run = ecgz_take_uint(from);
    expect(from, run <= total - done);
    return from->broken ? 0 : (size_t)run;
}

static int read_styles(ecgz_file *file, cursor *from) {
    size_t done = 0;
    for (size_t rows = ecgz_take_count(from); rows > 0; rows--) {
        size_t run = take_run(from, done, file->recording.signal_count);
        uint64_t number = ecgz_take_uint(from);
        ecgz_bytes spelled = ecgz_take_text(from);
        ecgz_take_uint(from); /* The source's depth in bits. */
        uint64_t traits = ecgz_take_uint(from);
        if (!run) {
            continue;
        }
        if (number >= file->track_count || traits >= 2 * CALIBRATED || traits % 4 >= KINDS) {
            return malformed(file);
        }
        const char *unit = keep_text(file, spelled);
        for (track *own = &file->tracks[number]; run > 0; run--, done++) {
            ecgz_signal *signal = &file->signals[done];
            *signal =
                (ecgz_signal){signal->name,         unit, own->group,     own->rate, own->length,
                              traits >= CALIBRATED, NULL, own->span_count};
            file->places[done] = (signal_place){(uint32_t)number, own->leads++};
        }
    }
    expect(from, done == file->recording.signal_count);
    for (size_t i = 0; i < file->track_count; i++) {
        expect(from, file->tracks[i].leads > 0);
        if (file->tracks[i].leads > MOST_LEADS) {
            return too_large(file);
        }
    }
    return !file->error.status && (!from->broken || malformed(file));
}

static void read_ranges(cursor *from, ecgz_segment *segments, size_t total) {
    size_t done = 0;
    for (size_t rows = ecgz_take_count(from); rows > 0; rows--) {
        size_t run = take_run(from, done, total);
        int64_t low = ecgz_take_int(from), high = ecgz_take_int(from);
        uint64_t sentinel = ecgz_take_uint(from);
        expect(from, !run || (INT32_MIN <= low && low <= high && high <= INT32_MAX &&
                              sentinel <= (uint64_t)(high - low + 1)));
        for (; run > 0 && !from->broken; run--, done++) {
            segments[done].has_invalid = sentinel > 0;
            segments[done].invalid = sentinel ? (int32_t)(low + (int64_t)sentinel - 1) : 0;
        }
    }
    expect(from, done == total);
}

static void read_scales(cursor *from, ecgz_segment *segments, size_t total) {
    size_t done = 0;
    for (size_t rows = ecgz_take_count(from); rows > 0; rows--) {
        size_t run = take_run(from, done, total);
        double gain = ecgz_take_number(from), baseline = ecgz_take_number(from);
        expect(from, !run || gain != 0);
        for (; run > 0; run--, done++) {
            segments[done].gain = gain, segments[done].baseline = baseline;
        }
    }
    expect(from, done == total);
}

static int read_segments(ecgz_file *file, cursor *from) {
    size_t total = 0;
    for (size_t i = 0; i < file->recording.signal_count; i++) {
        if ((total += file->signals[i].segment_count) > MOST_SEGMENTS) {
            return too_large(file);
        }
    }
    ecgz_segment *next = ecgz_allocate(file, total, sizeof *next);
    if (!next) {
        return 0;
    }
    read_ranges(from, next, total);
    read_scales(from, next, total);
    for (size_t i = 0; i < file->recording.signal_count; i++) {
        const track *own = &file->tracks[file->places[i].track];
        file->signals[i].segments = next;
        for (const span *each = own->spans; each < own->spans + own->span_count; each++, next++) {
            next->start = each->start, next->length = each->length, next->lag = each->lag;
        }
    }
    return 1;
}

static int read_history(ecgz_file *file, ecgz_bytes history) {
    cursor from = {history, 0};
    int newer = 0;
    for (size_t steps = ecgz_take_count(&from); steps > 0; steps--) {
        file->recording.changed = 1;
        newer |= ecgz_take_uint(&from) >= STEP_KINDS;
        ecgz_take_text(&from);
        ecgz_take_text(&from);
        for (size_t leads = ecgz_take_count(&from); leads > 0; leads--) {
            ecgz_take_text(&from);
            ecgz_take_uint(&from);
            ecgz_take_bytes(&from, 3 * sizeof(uint32_t));
        }
    }
    if (!is_finished(&from)) {
        return damaged(file, "the history is malformed");
    }
    return !newer || fail(&file->error, ECGZ_NEWER, "its history has a step that is unknown here");
}

static int compare_keys(const void *a, const void *b) {
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static int read_extras(ecgz_file *file, cursor *from) {
    size_t count = ecgz_take_count(from);
    uint64_t *keys = ecgz_allocate(file, count, sizeof *keys);
    int sound = keys != NULL, newer = 0;
    file->recording.start_time = "";
    for (size_t i = 0; sound && i < count && !from->broken; i++) {
        keys[i] = ecgz_take_uint(from);
        ecgz_bytes value = ecgz_take_data(from);
        newer |= keys[i] % 2 == 0 && keys[i] != HISTORY && keys[i] != ARRAY_LAYOUT;
        if (keys[i] == HISTORY) {
            sound = read_history(file, value);
        } else if (keys[i] == START_TIME) {
            expect(from, value.size && !*file->recording.start_time);
            sound = (file->recording.start_time = keep_text(file, value)) != NULL;
        }
    }
    if (!sound || !is_finished(from)) {
        return sound && malformed(file);
    }
    if (newer) {
        return fail(&file->error, ECGZ_NEWER, "its header has fields that are unknown here");
    }
    qsort(keys, count, sizeof *keys, compare_keys);
    for (size_t i = 1; i < count; i++) {
        sound &= keys[i - 1] != keys[i];
    }
    return sound || malformed(file);
}

static int read_fields(ecgz_file *file, cursor *from) {
    uint64_t flags = ecgz_take_uint(from);
    if (flags >= 2 * IS_LIVE) {
        return fail(&file->error, ECGZ_NEWER, "its header has flags that are unknown here");
    }
    file->flags = (uint32_t)flags;
    file->recording.embedded = (flags & IS_EMBEDDED) != 0;
    return read_tracks(file, from) && read_names(file, from) && read_styles(file, from) &&
           read_segments(file, from) && read_extras(file, from) &&
           (!(flags & IS_EMBEDDED) || (flags & HAS_ENVELOPE && !file->track_count) ||
            malformed(file));
}

int ecgz_parse_header(ecgz_file *file, ecgz_bytes body) {
    cursor from = {{0}, 0};
    uint8_t *copy = NULL;
    int sound =
        ecgz_unpack(file, body, MOST_HEADER_BYTES, &from.rest, &copy) && read_fields(file, &from);
    free(copy);
    return sound;
}
