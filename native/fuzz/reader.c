/* libFuzzer's target for the reader. Checksums are made right first, so that they shield nothing.
 */
#include <stdlib.h>
#include <string.h>

#include "reader/reader.h"

/* A few bytes may claim hours of samples, which would only be slow. */
enum { MOST_SAMPLES = 1 << 18, WINDOW_FRAMES = 700 };

ecgz_unpacker ecgz_system_unpack;

static uint32_t seal(uint32_t seed, uint8_t *data, size_t size) {
    uint32_t crc = ecgz_kernels_of(ECGZ_PATH_PORTABLE)->crc32(seed, data, size);
    store_u32(data + size, crc);
    return crc;
}

/* Return where the continuations of a live block stop. */
static size_t seal_continuations(uint8_t *data, size_t size, size_t at, uint32_t *crc) {
    const size_t first = at;
    const uint32_t seed = *crc;
    for (int closed = 0; !closed;) {
        cursor from = {{data + at, size - at}, 0};
        ecgz_bytes body = ecgz_take_data(&from);
        if (!body.size || from.rest.size < CRC_BYTES) {
            break;
        }
        size_t stop = size - from.rest.size;
        closed = !*body.data;
        *crc = seal(seed + (uint32_t)(at - first), data + at, stop - at);
        at = stop + CRC_BYTES;
    }
    return at;
}

static void seal_records(uint8_t *data, size_t size) {
    uint32_t chain = 0;
    size_t index = 0;
    seal(0, data, PREAMBLE_BYTES - CRC_BYTES);
    for (size_t at = PREAMBLE_BYTES; at + PREFIX_BYTES + CRC_BYTES <= size;) {
        uint8_t *prefix = data + at, *body = prefix + PREFIX_BYTES, link[CRC_BYTES + CRC_BYTES];
        size_t length = load_u32(prefix + 7), room = size - at - PREFIX_BYTES - CRC_BYTES;
        store_u32(prefix + 7, (uint32_t)(length = length < room ? length : room));
        memmove(prefix + 3, data + PREAMBLE_BYTES + 3, 4); /* The tag. */
        index = prefix[2] == INDEX ? at : index;
        if (prefix[2] == END && length == 12) {
            store_u32(body, (uint32_t)(index ? index : at));
            store_u32(body + 8, chain);
        }
        uint32_t crc = seal(seal(0, prefix, PREFIX_BYTES - CRC_BYTES), body, length);
        at += PREFIX_BYTES + length + CRC_BYTES;
        at = prefix[2] == LIVE ? seal_continuations(data, size, at, &crc) : at;
        store_u32(link, crc);
        chain = seal(chain, link, CRC_BYTES);
    }
}

static void read_some(ecgz_file *file) {
    static double values[MOST_LEADS * WINDOW_FRAMES];
    static int32_t samples[MOST_LEADS * WINDOW_FRAMES];
    uint64_t stored = 0;
    for (size_t i = 0; i < file->track_count; i++) {
        stored += file->tracks[i].stored * file->tracks[i].leads;
    }
    ecgz_window window;
    if (stored > MOST_SAMPLES || ecgz_verify(file, NULL) > ECGZ_UNSUPPORTED ||
        ecgz_select(file, NULL, 0, 0, 1e9, &window, NULL) || window.count > MOST_LEADS) {
        return;
    }
    size_t all = window.frames;
    window.frames = all < WINDOW_FRAMES ? all : WINDOW_FRAMES;
    ecgz_read_physical(file, window, values, NULL);
    window.start = (all - window.frames) / 2;
    ecgz_read_digital(file, window, samples, NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size) {
    uint8_t *data = size >= PREAMBLE_BYTES ? malloc(size) : NULL;
    if (data) {
        seal_records(memcpy(data, input, size), size);
        ecgz_source source = {size, data, .unpack = ecgz_system_unpack, .path = ECGZ_PATH_PORTABLE};
        ecgz_file *file = NULL;
        if (!ecgz_open(&source, &file, NULL)) {
            read_some(file);
        }
        ecgz_close(file);
    }
    free(data);
    return 0;
}
