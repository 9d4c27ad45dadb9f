/* The entry points that only the Python package calls. They may change with any release. */
#include <stdlib.h>
#include <string.h>

#include "reader/reader.h"

/* Decode up to SIDE_BY_SIDE bodies of blocks. Return a bit for each that failed. */
ECGZ_API unsigned ecgz_decode_bodies(ecgz_path path, ecgz_unpacker *unpack, size_t count,
                                     const uint8_t *const *bodies, const uint64_t *numbers) {
    block_job jobs[SIDE_BY_SIDE] = {0};
    for (size_t i = 0; i < count; i++) {
        /* A body's size, then the leads, frames and address of its samples. */
        const uint64_t *own = numbers + 4 * i;
        jobs[i].body = (ecgz_bytes){bodies[i], (size_t)own[0]};
        jobs[i].block.leads = (uint32_t)own[1], jobs[i].block.frames = (uint32_t)own[2];
        jobs[i].block.samples = (int32_t *)(uintptr_t)own[3];
        jobs[i].block.unpack = unpack;
    }
    ecgz_decode_jobs(ecgz_kernels_of(path), jobs, count);
    unsigned failed = 0;
    for (size_t i = 0; i < count; i++) {
        failed |= (unsigned)(jobs[i].block.status || ecgz_model_of(jobs[i].body)) << i;
    }
    return failed;
}

/* Whether two files differ in nothing that choosing, deriving and converting their leads, and
 * placing a window, depends on. Gains count only as far as two signals have the same. */
static int same_layout(const ecgz_file *a, const ecgz_file *b) {
    size_t count = a->recording.signal_count;
    int same = count == b->recording.signal_count;
    for (size_t i = 0; same && i < count; i++) {
        const ecgz_signal *x = &a->signals[i], *y = &b->signals[i];
        same = !strcmp(x->name, y->name) && !strcmp(x->unit, y->unit) &&
               !strcmp(x->group, y->group) && x->rate == y->rate && x->length == y->length &&
               x->calibrated == y->calibrated && a->places[i].track == b->places[i].track &&
               x->segment_count == 1 && y->segment_count == 1;
    }
    return same;
}

/* Open files in memory. `layouts` gets, for each, the first of the last few with the same layout,
 * or -1 where it failed. */
ECGZ_API void ecgz_open_batch(ecgz_path path, ecgz_unpacker *unpack, size_t count,
                              const uint8_t *const *data, const uint64_t *sizes, ecgz_file **files,
                              int64_t *layouts) {
    enum { REMEMBERED = 16 };
    size_t firsts[REMEMBERED], distinct = 0;
    for (size_t i = 0; i < count; i++) {
        ecgz_source source = {.size = sizes[i], .data = data[i], .unpack = unpack, .path = path};
        layouts[i] = ecgz_open(&source, &files[i], NULL) ? -1 : (int64_t)i;
        for (size_t k = 0; layouts[i] == (int64_t)i && k < distinct && k < REMEMBERED; k++) {
            layouts[i] = same_layout(files[i], files[firsts[k]]) ? (int64_t)firsts[k] : layouts[i];
        }
        if (layouts[i] == (int64_t)i) {
            firsts[distinct++ % REMEMBERED] = i;
        }
    }
}

/* A derived lead needs its two signals in one track and on one scale. */
static int can_read(const reading *wanted) {
    const ecgz_file *file = wanted->file;
    for (size_t i = 0; i < wanted->column_count; i++) {
        const uint32_t *pair = wanted->columns[i].signals;
        if (file->places[pair[0]].track != file->places[pair[1]].track ||
            file->signals[pair[0]].segments->gain != file->signals[pair[1]].segments->gain) {
            return 0;
        }
    }
    return 1;
}

/* Read a window of each file as floats. `failed` gets a byte for each. */
ECGZ_API void ecgz_read_batch(reading *readings, size_t count, uint8_t *failed) {
    sample_buffer buffers[SIDE_BY_SIDE] = {0};
    for (size_t i = 0; i < count; i++) {
        if ((failed[i] = !can_read(&readings[i]))) {
            readings[i].column_count = 0;
        }
    }
    ecgz_read_windows(readings, count, buffers, 0);
    for (size_t i = 0; i < count; i++) {
        failed[i] |= ecgz_conclude(readings[i].file, NULL) != ECGZ_OK;
    }
    for (int i = 0; i < SIDE_BY_SIDE; i++) {
        free(buffers[i].samples);
    }
}

ECGZ_API void ecgz_close_batch(ecgz_file **files, size_t count) {
    for (size_t i = 0; i < count; i++) {
        ecgz_close(files[i]);
    }
}
