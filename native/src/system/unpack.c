/* Unpack with the system's zlib, libbz2 and liblzma. Python passes its own modules instead. */
#include <bzlib.h>
#include <lzma.h>
#define ZLIB_CONST
#include <zlib.h>

#include "ecgz.h"

enum { RAW_DEFLATE_WINDOW = -15, LZMA_DICTIONARY_BYTES = 1 << 22 };

/* What a library has made of a stream: whether it found its end, and the bytes left on each side.
 */
typedef struct {
    int started, ended;
    size_t unread, unfilled;
} outcome;

/* Each goes on into one spare byte once `out` is full, since the end may not show before that. */
static outcome inflate_all(const ecgz_unpacking *job, uint8_t *spare) {
    z_stream stream = {.next_in = job->packed.data,
                       .avail_in = (uInt)job->packed.size,
                       .next_out = job->out,
                       .avail_out = (uInt)job->size};
    if (inflateInit2(&stream, RAW_DEFLATE_WINDOW) != Z_OK) {
        return (outcome){0};
    }
    int result = inflate(&stream, Z_NO_FLUSH);
    size_t unfilled = stream.avail_out + 1;
    if (result == Z_OK && !stream.avail_out) {
        stream.next_out = spare, stream.avail_out = 1;
        result = inflate(&stream, Z_NO_FLUSH), unfilled = stream.avail_out;
    }
    inflateEnd(&stream);
    return (outcome){1, result == Z_STREAM_END, stream.avail_in, unfilled};
}

static outcome bunzip_all(const ecgz_unpacking *job, uint8_t *spare) {
    bz_stream stream = {.next_in = (char *)job->packed.data,
                        .avail_in = (unsigned)job->packed.size,
                        .next_out = (char *)job->out,
                        .avail_out = (unsigned)job->size};
    if (BZ2_bzDecompressInit(&stream, 0, 0) != BZ_OK) {
        return (outcome){0};
    }
    int result = BZ2_bzDecompress(&stream);
    size_t unfilled = stream.avail_out + 1;
    if (result == BZ_OK && !stream.avail_out) {
        stream.next_out = (char *)spare, stream.avail_out = 1;
        result = BZ2_bzDecompress(&stream), unfilled = stream.avail_out;
    }
    BZ2_bzDecompressEnd(&stream);
    return (outcome){1, result == BZ_STREAM_END, stream.avail_in, unfilled};
}

static outcome unlzma_all(const ecgz_unpacking *job, uint8_t *spare) {
    lzma_options_lzma options = {.dict_size = LZMA_DICTIONARY_BYTES};
    lzma_filter filters[] = {{LZMA_FILTER_LZMA2, &options}, {LZMA_VLI_UNKNOWN, NULL}};
    lzma_stream stream = LZMA_STREAM_INIT;
    if (lzma_raw_decoder(&stream, filters) != LZMA_OK) {
        return (outcome){0};
    }
    stream.next_in = job->packed.data, stream.avail_in = job->packed.size;
    stream.next_out = job->out, stream.avail_out = job->size;
    lzma_ret result = lzma_code(&stream, LZMA_RUN);
    size_t unfilled = stream.avail_out + 1;
    if (result == LZMA_OK && !stream.avail_out) {
        stream.next_out = spare, stream.avail_out = 1;
        result = lzma_code(&stream, LZMA_RUN), unfilled = stream.avail_out;
    }
    outcome done = {1, result == LZMA_STREAM_END, stream.avail_in, unfilled};
    lzma_end(&stream);
    return done;
}

void ecgz_system_unpack(ecgz_unpacking *job) {
    uint8_t spare = 0;
    outcome done = job->method == 0   ? inflate_all(job, &spare)
                   : job->method == 1 ? bunzip_all(job, &spare)
                                      : unlzma_all(job, &spare);
    if (done.started && !done.unfilled) {
        job->status = ECGZ_LIMIT;
    } else if (done.started) {
        job->status = done.ended && !done.unread ? ECGZ_OK : ECGZ_DAMAGED;
        job->size -= done.unfilled - 1;
    }
}
