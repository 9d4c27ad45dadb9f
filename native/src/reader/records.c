/* The preamble, the records and the index (spec/format.md, "Framing", "Index" and "End"). */
#include <stdlib.h>
#include <string.h>

#include "reader/reader.h"

enum { END_BODY_BYTES = 12, END_BYTES = PREFIX_BYTES + END_BODY_BYTES + CRC_BYTES };
enum { ENTRY_BYTES = 29, MAJOR_VERSION = 1 };

int ecgz_fetch(ecgz_file *file, uint64_t offset, size_t size, uint8_t *out) {
    const ecgz_source *source = &file->source;
    if (offset > source->size || size > source->size - offset) {
        return fail(&file->error, ECGZ_INCOMPLETE, "the file ends too early");
    }
    if (source->data) {
        memcpy(out, (const uint8_t *)source->data + offset, size);
    } else if (source->read(source->context, offset, out, size)) {
        return fail(&file->error, ECGZ_IO, "the file cannot be read");
    }
    return 1;
}

static int crc_follows(const ecgz_file *file, uint32_t seed, const uint8_t *data, size_t size) {
    return file->kernels->crc32(seed, data, size) == load_u32(data + size);
}

static int is_prefix(const ecgz_file *file, const uint8_t *at) {
    return at[0] == 0xEC && at[1] == 0x5A && crc_follows(file, 0, at, PREFIX_BYTES - CRC_BYTES);
}

static int read_place(ecgz_file *file, record *found) {
    cursor from = {found->body, 0};
    uint64_t key = ecgz_take_uint(&from), start = ecgz_take_uint(&from);
    uint64_t size = ecgz_take_uint(&from);
    found->entry.key = (uint32_t)key, found->entry.start = start;
    found->entry.size = (uint32_t)size;
    return (!from.broken && !(key >> 32 | start >> 62 | size >> 32)) ||
           damaged(file, "a record's place is malformed");
}

static int read_record(ecgz_file *file, uint64_t offset, record *found) {
    uint8_t prefix[PREFIX_BYTES];
    *found = (record){.entry.offset = file->error.offset = offset};
    if (!ecgz_fetch(file, offset, PREFIX_BYTES, prefix)) {
        return 0;
    }
    if (!is_prefix(file, prefix)) {
        return damaged(file, "a record's prefix is damaged");
    }
    uint32_t type = found->entry.type = prefix[2], size = load_u32(prefix + 7);
    found->tag = load_u32(prefix + 3);
    if (offset != PREAMBLE_BYTES && found->tag != file->tag) {
        return damaged(file, "a record is from another file");
    }
    if (size > MOST_RECORD_BYTES) {
        return fail(&file->error, ECGZ_LIMIT, "a record is longer than the format allows");
    }
    found->stop = offset + PREFIX_BYTES + size + CRC_BYTES;
    if (found->stop > file->source.size) {
        return fail(&file->error, ECGZ_INCOMPLETE, "the file ends too early");
    }
    if (file->source.data) {
        found->body =
            (ecgz_bytes){(const uint8_t *)file->source.data + offset + PREFIX_BYTES, size};
    } else if (!(found->copy = malloc(size + CRC_BYTES))) {
        return out_of_memory(&file->error);
    } else if (ecgz_fetch(file, offset + PREFIX_BYTES, size + CRC_BYTES, found->copy)) {
        found->body = (ecgz_bytes){found->copy, size};
    } else {
        return 0;
    }
    if (!crc_follows(file, load_u32(prefix + PREFIX_BYTES - CRC_BYTES), found->body.data, size)) {
        return damaged(file, "a record fails its checksum");
    }
    found->entry.crc = load_u32(found->body.data + size);
    if (type == LIVE) {
        return ecgz_read_continuations(file, found);
    }
    return type < MODEL || type > NOTES || read_place(file, found);
}

int ecgz_read_first(ecgz_file *file, record *header) {
    static const uint8_t magic[] = {0x89, 'E', 'C', 'G', 'Z', '\n'};
    uint8_t preamble[PREAMBLE_BYTES] = {0};
    size_t size = file->source.size < PREAMBLE_BYTES ? (size_t)file->source.size : PREAMBLE_BYTES;
    *header = (record){0};
    if (size && !ecgz_fetch(file, 0, size, preamble)) {
        return 0;
    }
    if (memcmp(preamble, magic, size < sizeof magic ? size : sizeof magic) != 0) {
        return damaged(file, "it is no .ecgz file, or its first bytes are damaged");
    }
    if (size < PREAMBLE_BYTES) {
        return fail(&file->error, ECGZ_INCOMPLETE, "the file ends too early");
    }
    if (!crc_follows(file, 0, preamble, PREAMBLE_BYTES - CRC_BYTES)) {
        return damaged(file, "its first bytes are damaged");
    }
    if (preamble[sizeof magic] != MAJOR_VERSION) {
        return fail(&file->error, ECGZ_NEWER, "it has a newer format version");
    }
    if (!read_record(file, PREAMBLE_BYTES, header)) {
        return 0;
    }
    file->tag = header->tag;
    return header->entry.type == HEADER || damaged(file, "it does not start with a header");
}

static int same_entry(const entry *a, const entry *b) {
    return a->type == b->type && a->offset == b->offset && a->crc == b->crc && a->key == b->key &&
           a->start == b->start && a->size == b->size;
}

int ecgz_read_entry(ecgz_file *file, const entry *listed, record *found) {
    return read_record(file, listed->offset, found) &&
           (same_entry(listed, &found->entry) || damaged(file, "a record is not the one indexed"));
}

static int append(ecgz_file *file, const entry *next, size_t *room) {
    if (file->entry_count == *room) {
        *room = 2 * *room + 8;
        entry *more = realloc(file->entries, *room * sizeof *more);
        if (!more) {
            return out_of_memory(&file->error);
        }
        file->entries = more;
    }
    file->entries[file->entry_count++] = *next;
    return 1;
}

static int check_end(ecgz_file *file, const record *end, uint64_t index_offset, uint32_t chain) {
    if (end->stop != file->source.size) {
        return damaged(file, "stray bytes follow its end");
    }
    return (end->body.size == END_BODY_BYTES && load_u32(end->body.data + 8) == chain &&
            load_u64(end->body.data) == (index_offset ? index_offset : end->entry.offset)) ||
           damaged(file, "records are missing, added or out of order");
}

/* Check every record. With `listing`, note their entries, and else compare them with the file's. */
static int scan(ecgz_file *file, int listing) {
    record found = {.stop = PREAMBLE_BYTES};
    uint64_t index_offset = 0;
    uint32_t chain = 0;
    size_t count = 0, room = 0;
    int sound = 1, agrees = 1;
    while (sound && (sound = read_record(file, found.stop, &found)) && found.entry.type != END) {
        const entry *next = &found.entry;
        uint8_t crc[CRC_BYTES];
        store_u32(crc, next->crc);
        chain = file->kernels->crc32(chain, crc, CRC_BYTES);
        if (index_offset || (next->type == HEADER && count && next->crc != file->entries->crc)) {
            sound = damaged(file, "a record is out of place");
        } else if (next->type == INDEX) {
            index_offset = next->offset;
        } else {
            sound = !listing || append(file, next, &room);
            agrees &= sound && count < file->entry_count && same_entry(next, &file->entries[count]);
            count++;
        }
        free(found.copy);
        found.copy = NULL;
    }
    sound = sound && check_end(file, &found, index_offset, chain) &&
            ((agrees && count == file->entry_count) || damaged(file, "its index is wrong"));
    free(found.copy);
    return file->scanned = sound;
}

/* Find the index of a file that ends well. A scan explains any other case. */
static int find_index(ecgz_file *file, record *index) {
    uint8_t end[END_BYTES];
    uint64_t end_offset = file->source.size - END_BYTES;
    *index = (record){0};
    return ecgz_fetch(file, end_offset, END_BYTES, end) && is_prefix(file, end) && end[2] == END &&
           load_u32(end + 3) == file->tag && load_u32(end + 7) == END_BODY_BYTES &&
           crc_follows(file, load_u32(end + 11), end + PREFIX_BYTES, END_BODY_BYTES) &&
           load_u64(end + PREFIX_BYTES) < end_offset &&
           read_record(file, load_u64(end + PREFIX_BYTES), index) && index->entry.type == INDEX &&
           index->stop == end_offset && index->body.size;
}

int ecgz_list_records(ecgz_file *file) {
    record index;
    if (!find_index(file, &index)) {
        free(index.copy);
        file->error = (ecgz_error){0};
        return scan(file, 1);
    }
    int sound = index.body.size % ENTRY_BYTES == 0 || damaged(file, "its index is malformed");
    for (size_t at = 0, room = 0; sound && at < index.body.size; at += ENTRY_BYTES) {
        const uint8_t *row = index.body.data + at;
        entry next = {.type = row[0],
                      .offset = load_u64(row + 1),
                      .crc = load_u32(row + 9),
                      .key = load_u32(row + 13),
                      .start = load_u64(row + 17),
                      .size = load_u32(row + 25)};
        sound = append(file, &next, &room);
    }
    free(index.copy);
    return sound;
}

int ecgz_check_records(ecgz_file *file) { return file->scanned || scan(file, 0); }
