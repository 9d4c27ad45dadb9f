/* Read the field types of spec/format.md. After a fault every field reads as 0. */
#ifndef ECGZ_FIELDS_H
#define ECGZ_FIELDS_H

#include "ecgz.h"

typedef struct {
    ecgz_bytes rest;
    int broken;
} cursor;

/* `id` is 0 for a third party's. */
typedef struct {
    int id, version;
} plugin;

static inline uint32_t load_u32(const uint8_t *at) {
    return at[0] | at[1] << 8 | at[2] << 16 | (uint32_t)at[3] << 24;
}

static inline uint64_t load_u64(const uint8_t *at) {
    return load_u32(at) | (uint64_t)load_u32(at + 4) << 32;
}

static inline void store_u32(uint8_t *at, uint32_t value) {
    for (int i = 0; i < 4; i++) {
        at[i] = (uint8_t)(value >> 8 * i);
    }
}

/* Break the cursor unless a rule holds. */
static inline void expect(cursor *from, int holds) {
    if (!holds) {
        *from = (cursor){.broken = 1};
    }
}

/* Whether a layout has used all its bytes, without a fault. */
static inline int is_finished(const cursor *from) { return !from->broken && !from->rest.size; }

ecgz_bytes ecgz_take_bytes(cursor *from, uint64_t size);
uint32_t ecgz_take_u32(cursor *from);
uint64_t ecgz_take_uint(cursor *from);
int64_t ecgz_take_int(cursor *from);
double ecgz_take_f64(cursor *from); /* It must be finite. */
double ecgz_take_number(cursor *from);
ecgz_bytes ecgz_take_data(cursor *from);
ecgz_bytes ecgz_take_text(cursor *from);
plugin ecgz_take_plugin(cursor *from);
/* A table's count. Every row takes a byte or more, so it is never above the bytes that are left. */
size_t ecgz_take_count(cursor *from);

#endif
