/* Check the envelope and the notes (spec/format.md, "Streams"). */
#include <stdlib.h>
#include <string.h>

#include "reader/reader.h"
#include "reader/sha256.h"

/* Reads the chunks of one type in turn. */
typedef struct {
    ecgz_file *file;
    uint32_t type;
    size_t next_entry;
    uint64_t size;
    int ended;
    ecgz_bytes chunk; /* What is left of the current one. */
    uint8_t *copies[2];
} stream;

static int malformed(ecgz_file *file) { return damaged(file, "the source envelope is malformed"); }

static void drop_chunk(stream *from) {
    free(from->copies[0]);
    free(from->copies[1]);
    from->copies[0] = from->copies[1] = NULL;
    from->chunk = (ecgz_bytes){0};
}

static const entry *next_entry(stream *from) {
    while (from->next_entry < from->file->entry_count) {
        const entry *at = &from->file->entries[from->next_entry++];
        if (at->type == from->type) {
            return at;
        }
    }
    return NULL;
}

static int next_chunk(stream *from) {
    ecgz_file *file = from->file;
    const entry *at = from->ended ? NULL : next_entry(from);
    drop_chunk(from);
    if (!at || at->key > 1 || at->start != from->size || !at->size) {
        return damaged(file, "the chunks of its envelope or notes do not fit");
    }
    if (at->size > MOST_CHUNK_BYTES) {
        return fail(&file->error, ECGZ_LIMIT, "a chunk is larger than the format allows");
    }
    record found;
    int sound = ecgz_read_entry(file, at, &found);
    cursor body = {found.body, 0};
    from->copies[0] = found.copy;
    for (int place = 0; place < 3; place++) {
        ecgz_take_uint(&body);
    }
    from->size += at->size, from->ended = (int)at->key;
    return sound && ecgz_unpack(file, body.rest, at->size, &from->chunk, &from->copies[1]) &&
           (from->chunk.size == at->size || damaged(file, "a chunk is shorter than it states"));
}

/* Pass over the next bytes, copying them to `out` and adding them to `hash` if those are given. */
static int take(stream *from, uint64_t size, uint8_t *out, sha256 *hash) {
    while (size > 0) {
        if (!from->chunk.size && !next_chunk(from)) {
            return 0;
        }
        ecgz_bytes piece = {from->chunk.data,
                            size < from->chunk.size ? (size_t)size : from->chunk.size};
        if (out) {
            memcpy(out, piece.data, piece.size);
            out += piece.size;
        }
        if (hash) {
            ecgz_add_to_sha256(hash, piece);
        }
        from->chunk.data += piece.size, from->chunk.size -= piece.size, size -= piece.size;
    }
    return 1;
}

/* No zero byte, and no part that is empty, "." or "..". */
static int is_safe_name(ecgz_bytes name) {
    size_t length = 0, dots = 0;
    for (size_t i = 0; i <= name.size; i++) {
        uint8_t byte = i < name.size ? name.data[i] : '/';
        if (!byte || (byte == '/' && length == dots && dots <= 2)) {
            return 0;
        }
        length = byte == '/' ? 0 : length + 1;
        dots = byte == '/' ? 0 : dots + (byte == '.');
    }
    return 1;
}

static int check_files(stream *from, cursor *listing) {
    size_t formats = ecgz_take_count(listing);
    expect(listing, formats <= 1);
    if (formats) {
        ecgz_take_plugin(listing);
        ecgz_take_text(listing);
    }
    size_t files = ecgz_take_count(listing);
    expect(listing, files > 0);
    for (; files > 0; files--) {
        expect(listing, is_safe_name(ecgz_take_data(listing)));
        uint64_t verbatim = ecgz_take_uint(listing), size = ecgz_take_uint(listing);
        ecgz_bytes digest = ecgz_take_bytes(listing, SHA256_BYTES);
        ecgz_take_data(listing);
        expect(listing, verbatim || formats);
        sha256 hash = ecgz_start_sha256();
        if (listing->broken || (verbatim && !take(from, size, NULL, &hash))) {
            return listing->broken ? malformed(from->file) : 0;
        }
        if (verbatim && !from->file->recording.changed && !ecgz_sha256_is(&hash, digest.data)) {
            return damaged(from->file, "a source file does not have its SHA-256");
        }
    }
    for (size_t parts = ecgz_take_count(listing); parts > 0; parts--) {
        if (!take(from, ecgz_take_uint(listing), NULL, NULL)) {
            return 0;
        }
    }
    return (is_finished(listing) && from->ended && !from->chunk.size) || malformed(from->file);
}

static int check_envelope(stream *from) {
    uint8_t head[10] = {0};
    size_t used = 0;
    do {
        if (!take(from, 1, &head[used], NULL)) {
            return 0;
        }
    } while (head[used++] >= 0x80 && used < sizeof head);
    uint64_t size = ecgz_take_uint(&(cursor){{head, used}, 0});
    if (size > MOST_HEADER_BYTES) {
        return fail(&from->file->error, ECGZ_LIMIT, "its list of files is longer than allowed");
    }
    /* It grows only as the chunks prove to hold it. */
    uint8_t *bytes = NULL;
    int sound = 1;
    for (size_t done = 0, step = 0; sound && done < size; done += step) {
        step = size - done < done + 4096 ? (size_t)size - done : done + 4096;
        uint8_t *larger = realloc(bytes, done + step);
        sound = larger ? take(from, step, (bytes = larger) + done, NULL)
                       : out_of_memory(&from->file->error);
    }
    sound = sound && check_files(from, &(cursor){{bytes, (size_t)size}, 0});
    free(bytes);
    return sound;
}

static int finish(stream *from, int sound) {
    while (sound && !from->ended) {
        sound = next_chunk(from);
    }
    drop_chunk(from);
    return sound && (!next_entry(from) ||
                     damaged(from->file, "the chunks of its envelope or notes do not fit"));
}

int ecgz_check_streams(ecgz_file *file) {
    stream envelope = {.file = file, .type = ENVELOPE}, notes = {.file = file, .type = NOTES};
    return (!(file->flags & HAS_ENVELOPE) || finish(&envelope, check_envelope(&envelope))) &&
           (!(file->flags & HAS_NOTES) || finish(&notes, 1));
}
