/* Verify files and write their stored samples, for tests/native/test_reader.py: digest PATH FILE...
 *
 * Messages are little-endian 32-bit words. One that starts with 0, 1 or 2 asks the caller to unpack
 * by that method, so that a build for another processor needs no library. 3 and a status end a
 * file, and 4 and a count bring samples. */
#include <stdio.h>
#include <stdlib.h>

#include "ecgz.h"

enum { RESULT = 3, SAMPLES = 4 };

static void put(uint32_t word) {
    for (int shift = 0; shift < 32; shift += 8) {
        putchar((int)(word >> shift & 255));
    }
}

static uint32_t get(void) {
    uint32_t word = 0;
    for (int shift = 0; shift < 32; shift += 8) {
        word |= (uint32_t)getchar() << shift;
    }
    return word;
}

static void ask_to_unpack(ecgz_unpacking *job) {
    put((uint32_t)job->method), put((uint32_t)job->packed.size), put((uint32_t)job->size);
    (void)fwrite(job->packed.data, 1, job->packed.size, stdout);
    (void)fflush(stdout);
    job->status = (ecgz_status)get();
    job->size = fread(job->out, 1, get(), stdin);
}

static int read_stream(void *stream, uint64_t offset, void *out, size_t size) {
    return fseek(stream, (long)offset, SEEK_SET) || fread(out, 1, size, stream) != size;
}

static ecgz_status write_samples(ecgz_file *file) {
    const ecgz_recording *recording = ecgz_describe(file);
    ecgz_status status = ECGZ_OK;
    for (size_t i = 0; i < recording->signal_count; i++) {
        for (size_t k = 0; k < recording->signals[i].segment_count && !status; k++) {
            const ecgz_segment *segment = &recording->signals[i].segments[k];
            ecgz_window window = {&i, 1, segment->start, (size_t)segment->length};
            int32_t *samples = calloc(window.frames + 1, sizeof *samples);
            if (!(status = ecgz_read_digital(file, window, samples, NULL))) {
                put(SAMPLES), put((uint32_t)window.frames);
                for (size_t t = 0; t < window.frames; t++) {
                    put((uint32_t)samples[t]);
                }
            }
            free(samples);
        }
    }
    return status;
}

int main(int count, char **words) {
    for (int i = 2; i < count; i++) {
        FILE *stream = fopen(words[i], "rb");
        if (!stream || fseek(stream, 0, SEEK_END)) {
            abort();
        }
        ecgz_source source = {(uint64_t)ftell(stream), .read = read_stream, .context = stream,
                              .unpack = ask_to_unpack, .path = (ecgz_path)(*words[1] - '0')};
        ecgz_file *file = NULL;
        ecgz_status status = ecgz_open(&source, &file, NULL);
        status = status ? status : ecgz_verify(file, NULL);
        status = status ? status : write_samples(file);
        put(RESULT), put(status);
        ecgz_close(file);
        (void)fclose(stream);
    }
    return 0;
}
