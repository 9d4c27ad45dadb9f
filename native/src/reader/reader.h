/* An open file, and what the parts of the reader offer one another. */
#ifndef ECGZ_READER_H
#define ECGZ_READER_H

#include "codecs/kernels.h"
#include "reader/fields.h"

/* spec/format.md, "Limits". */
enum {
    MOST_SIGNALS = 1 << 14,
    MOST_LEADS = 256,
    MOST_SEGMENTS = 1 << 21,
    MOST_BLOCK_SAMPLES = 1 << 23,
    MOST_RECORD_BYTES = 1 << 28,
    MOST_HEADER_BYTES = 1 << 25,
    MOST_CHUNK_BYTES = 1 << 22
};
#define LAST_POSITION ((UINT64_C(1) << 62) - 1)

enum { HEADER = 1, MODEL, BLOCK, ENVELOPE, NOTES, LOSS, INDEX, END, LIVE, IGNORABLE = 128 };
enum { HAS_ENVELOPE = 1, IS_EMBEDDED = 2, HAS_NOTES = 4, IS_LIVE = 8 };
enum { PREAMBLE_BYTES = 12, PREFIX_BYTES = 15, CRC_BYTES = 4 };
enum { SIDE_BY_SIDE = 8, KEPT_BLOCKS = 8 };

/* What the index says of a record. */
typedef struct {
    uint64_t offset, start;
    uint32_t crc, key, size, type;
} entry;

/* A record whose checksums held. `copy` is the memory of its body, unless that is the source's. */
typedef struct {
    entry entry;
    uint32_t tag;
    uint64_t stop;
    ecgz_bytes body;
    uint8_t *copy;
} record;

typedef struct {
    uint64_t start, length, stored; /* `stored` is the number of its first stored frame. */
    double lag;
} span;

typedef struct {
    const entry *entry;
    uint64_t stored;
} block_place;

typedef struct {
    const char *group;
    double rate;
    uint64_t length, stored;
    span *spans;
    block_place *blocks;
    size_t span_count, block_count;
    uint32_t leads;
} track;

/* Where a signal's samples are. */
typedef struct {
    uint32_t track, lead;
} signal_place;

/* Memory for samples, which grows and is used again. */
typedef struct {
    int32_t *samples;
    size_t room;
} sample_buffer;

typedef struct {
    const block_place *block;
    sample_buffer buffer;
} kept_block;

struct ecgz_file {
    ecgz_source source;
    const ecgz_kernels *kernels;
    ecgz_error error;
    void *allocations; /* A list of what lives until the file is closed. */
    uint32_t tag, flags;
    ecgz_recording recording;
    ecgz_signal *signals;
    signal_place *places;
    track *tracks;
    entry *entries;
    size_t track_count, entry_count;
    int scanned; /* The entries come from the records themselves, and not from the index. */
    kept_block kept[KEPT_BLOCKS];
    size_t oldest_kept;
    size_t *selected;
};

/* Functions that return int give 1 on success, and else 0 with the file's `error` set. */
static inline int fail(ecgz_error *error, ecgz_status status, const char *reason) {
    error->status = status;
    error->reason = reason;
    return 0;
}

static inline int damaged(ecgz_file *file, const char *reason) {
    return fail(&file->error, ECGZ_DAMAGED, reason);
}

static inline int out_of_memory(ecgz_error *error) {
    return fail(error, ECGZ_LIMIT, "there is not enough memory");
}

/* file.c. Zeroed memory that is freed with the file, or NULL. */
void *ecgz_allocate(ecgz_file *file, size_t count, size_t size);
/* Hand out the file's error, and clear it. */
ecgz_status ecgz_conclude(ecgz_file *file, ecgz_error *error);
/* Unpack "packed bytes" to at most `most`, into `*copy` if they need memory of their own. */
int ecgz_unpack(ecgz_file *file, ecgz_bytes packed, size_t most, ecgz_bytes *out, uint8_t **copy);

/* records.c. Whoever gets a record frees its `copy`, after a failure too. */
int ecgz_fetch(ecgz_file *file, uint64_t offset, size_t size, uint8_t *out);
int ecgz_read_first(ecgz_file *file, record *header);
int ecgz_read_entry(ecgz_file *file, const entry *listed, record *found);
int ecgz_list_records(ecgz_file *file);
int ecgz_check_records(ecgz_file *file);

/* header.c */
int ecgz_parse_header(ecgz_file *file, ecgz_bytes body);

/* live.c. Extend a record over its continuations. Its body becomes a head and its pieces. */
int ecgz_read_continuations(ecgz_file *file, record *live);
int ecgz_lay_out_live(ecgz_file *file);

/* blocks.c */
typedef struct {
    ecgz_block block; /* The caller gives samples, leads, frames and unpack, and zeros the rest. */
    ecgz_bytes body;
    int live; /* The body was made from a live block, whose check may be absent. */
} block_job;

int ecgz_sort_blocks(ecgz_file *file);
/* Return the model that a block's body names, or 0. */
uint64_t ecgz_model_of(ecgz_bytes body);
/* Decode, correct and check up to SIDE_BY_SIDE blocks. Each gets its own status. */
void ecgz_decode_jobs(const ecgz_kernels *kernels, block_job *jobs, size_t count);

/* corrections.c. `sections` are the four of spec/bounds.md. */
void ecgz_correct(ecgz_block *block, const ecgz_bytes *sections);

/* windows.c. A column is one signal, or with weights a sum of two of one track and scale. */
typedef struct {
    uint32_t signals[2];
    double weights[2], divisor, factor;
} column;

typedef struct {
    ecgz_file *file;
    const column *columns;
    size_t column_count;
    uint64_t frames, start;
    /* One at most is not NULL. Floats go frame after frame, and the others column after column. */
    int32_t *digital;
    double *physical;
    float *floats;
} reading;

/* Decode the blocks of all readings side by side. With `keep`, their files keep the last ones. */
void ecgz_read_windows(const reading *readings, size_t count, sample_buffer *buffers, int keep);

/* envelope.c */
int ecgz_check_streams(ecgz_file *file);

#endif
