/* Numbers whose range the specification states, and how a lossy block is refused. */
#ifndef ECGZ_WAVELET_FIELDS_H
#define ECGZ_WAVELET_FIELDS_H

#include <stdbool.h>
#include <stdlib.h>

#include "codecs/range_decoder.h"

/* Record a block's first fault. Returns false, for the caller to pass on. */
static inline bool refuse(ecgz_block *block, ecgz_status status, const char *reason) {
    if (block->status == ECGZ_OK) {
        block->status = status;
        block->reason = reason;
    }
    return false;
}

/* Returns NULL, and refuses the block, if there is no room. The memory is not cleared. */
static inline void *allocate(ecgz_block *block, size_t count, size_t size) {
    void *memory = malloc(count ? count * size : 1);
    if (!memory) {
        refuse(block, ECGZ_LIMIT, "there is not enough memory to decode a block");
    }
    return memory;
}

typedef struct {
    range_decoder decoder;
    ecgz_block *block;
} field_reader;

static inline field_reader start_fields(ecgz_block *block, int section) {
    return (field_reader){start_range_decoder(block->sections[section]), block};
}

/* Read an integer from `low` to `high`. Any other refuses the block and reads as `low`, so a
 * caller may read several fields before it looks at the block's status. */
static inline int64_t read_field(field_reader *fields, integer_model *model, int64_t low,
                                 int64_t high, const char *fault) {
    int64_t value = decode_integer(&fields->decoder, model);
    if (value < low || value > high) {
        refuse(fields->block, ECGZ_DAMAGED, fault);
        return low;
    }
    return value;
}

#endif
