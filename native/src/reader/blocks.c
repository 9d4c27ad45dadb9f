/* Sort the blocks of each track, and decode them (spec/format.md, "Blocks"). */
#include <stdlib.h>

#include "reader/reader.h"

enum { FIRST_CORE_SECTION = 32, KNOWN_CORE_SECTIONS = 4, LAST_CORE_SECTION = 63 };
enum { LAST_SECTION = 255 };

static int compare_places(const void *first, const void *second) {
    const entry *a = ((const block_place *)first)->entry, *b = ((const block_place *)second)->entry;
    return a->key != b->key ? (a->key > b->key) - (a->key < b->key)
                            : (a->start > b->start) - (a->start < b->start);
}

static int check_types(ecgz_file *file) {
    uint32_t seen = 0;
    for (const entry *at = file->entries; at < file->entries + file->entry_count; at++) {
        if (at->type < HEADER || (at->type > LIVE && at->type < IGNORABLE)) {
            return fail(&file->error, ECGZ_NEWER, "it has records that are unknown here");
        }
        seen |= at->type <= LIVE ? 1U << at->type : 0;
    }
    return (!(seen >> (file->flags & IS_LIVE ? BLOCK : LIVE) & 1) &&
            !(seen >> ENVELOPE & 1) == !(file->flags & HAS_ENVELOPE) &&
            !(seen >> NOTES & 1) == !(file->flags & HAS_NOTES)) ||
           damaged(file, "its header and its records disagree");
}

int ecgz_sort_blocks(ecgz_file *file) {
    if (!check_types(file) || (file->flags & IS_LIVE && !ecgz_lay_out_live(file))) {
        return 0;
    }
    block_place *next = ecgz_allocate(file, file->entry_count, sizeof *next), *end = next;
    if (!next) {
        return 0;
    }
    for (const entry *at = file->entries; at < file->entries + file->entry_count; at++) {
        if (at->type == BLOCK || (at->type == LIVE && at->size)) {
            (end++)->entry = at;
        }
    }
    qsort(next, (size_t)(end - next), sizeof *next, compare_places);
    for (track *own = file->tracks; own < file->tracks + file->track_count; own++) {
        uint64_t stored = 0;
        for (own->blocks = next; next < end && next->entry->key == (size_t)(own - file->tracks);
             next++, own->block_count++) {
            const entry *block = next->entry;
            if (!block->size || (block->type == BLOCK && block->start != stored)) {
                return damaged(file, "its blocks do not hold the samples that it states");
            }
            if (block->size > MOST_BLOCK_SAMPLES / own->leads) {
                return fail(&file->error, ECGZ_LIMIT, "a block is larger than the format allows");
            }
            next->stored = stored;
            stored += block->size;
        }
        if (stored != own->stored) {
            return damaged(file, "its blocks do not hold the samples that it states");
        }
    }
    return next == end || damaged(file, "a block belongs to no track");
}

typedef struct {
    plugin codec;
    uint64_t model;
    uint32_t check;
    int checked, corrected, newer;
    ecgz_bytes core[KNOWN_CORE_SECTIONS];
} block_fields;

static block_fields take_opening(cursor *from) {
    for (int place = 0; place < 3; place++) {
        ecgz_take_uint(from);
    }
    block_fields fields = {.codec = ecgz_take_plugin(from), .checked = 1};
    fields.model = ecgz_take_uint(from);
    fields.check = ecgz_take_u32(from);
    return fields;
}

uint64_t ecgz_model_of(ecgz_bytes body) { return take_opening(&(cursor){body, 0}).model; }

static block_fields parse_block(block_job *job) {
    cursor from = {job->body, 0};
    if (job->live) {
        const uint8_t *head = ecgz_take_bytes(&from, 3).data;
        uint32_t check = ecgz_take_u32(&from);
        job->block.sections[SECTION_PIECES] = from.rest;
        return (block_fields){.codec = {head[0], head[1]}, .checked = head[2], .check = check};
    }
    block_fields fields = take_opening(&from);
    uint64_t last = 0;
    for (size_t rows = ecgz_take_count(&from); rows > 0; rows--) {
        uint64_t id = ecgz_take_uint(&from);
        ecgz_bytes section = ecgz_take_data(&from);
        expect(&from, last < id && id <= LAST_SECTION);
        if ((last = id) < CODEC_SECTIONS) {
            job->block.sections[id] = section;
        } else if (section.size && id >= FIRST_CORE_SECTION && id <= LAST_CORE_SECTION) {
            fields.corrected = 1;
            if (id < FIRST_CORE_SECTION + KNOWN_CORE_SECTIONS) {
                fields.core[id - FIRST_CORE_SECTION] = section;
            } else {
                fields.newer = 1;
            }
        }
    }
    if (!is_finished(&from)) {
        job->block.status = ECGZ_DAMAGED, job->block.reason = "a block is malformed";
    }
    return fields;
}

/* The published methods, which only Python decodes (spec/README.md, "Ids"). */
static int is_published(int id) { return id >= 20 && id < 60; }

static void check_codec(const ecgz_kernels *kernels, const block_fields *fields,
                        ecgz_block *block) {
    int id = fields->codec.id;
    if (!id || is_published(id)) {
        block->status = ECGZ_UNSUPPORTED;
        block->reason = "its codec needs Python; `ecgcodec encode` stores it with another";
    } else if (id > LAST_NATIVE_CODEC || !kernels->decoders[id] || fields->codec.version > 1 ||
               fields->newer) {
        block->status = ECGZ_NEWER, block->reason = "a block needs a newer release";
    }
}

/* Hand every job of one codec to its decoder at once. */
static void run_decoder(ecgz_decoder *decoder, block_job *jobs, size_t count, unsigned chosen) {
    ecgz_block blocks[SIDE_BY_SIDE];
    size_t taken = 0;
    for (size_t i = 0; i < count; i++) {
        if (chosen >> i & 1) {
            blocks[taken++] = jobs[i].block;
        }
    }
    decoder(blocks, taken);
    for (size_t i = count; i-- > 0;) {
        if (chosen >> i & 1) {
            jobs[i].block = blocks[--taken];
        }
    }
}

void ecgz_decode_jobs(const ecgz_kernels *kernels, block_job *jobs, size_t count) {
    block_fields fields[SIDE_BY_SIDE];
    unsigned by_codec[LAST_NATIVE_CODEC + 1] = {0};
    for (size_t i = 0; i < count; i++) {
        fields[i] = parse_block(&jobs[i]);
        if (!jobs[i].block.status) {
            check_codec(kernels, &fields[i], &jobs[i].block);
        }
        if (!jobs[i].block.status) {
            by_codec[fields[i].codec.id] |= 1U << i;
        }
    }
    for (int id = 1; id <= LAST_NATIVE_CODEC; id++) {
        if (by_codec[id]) {
            run_decoder(kernels->decoders[id], jobs, count, by_codec[id]);
        }
    }
    for (size_t i = 0; i < count; i++) {
        ecgz_block *block = &jobs[i].block;
        if (!block->status && fields[i].corrected) {
            ecgz_correct(block, fields[i].core);
        }
        size_t samples = (size_t)block->leads * block->frames;
        if (!block->status && fields[i].checked &&
            kernels->sample_check(block->samples, samples) != fields[i].check) {
            block->status = ECGZ_DAMAGED;
            block->reason = "a block gives other samples than were stored";
        }
    }
}
