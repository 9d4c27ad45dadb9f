/* Read a file through the C library's streams. */
#define _FILE_OFFSET_BITS 64    // NOLINT(bugprone-reserved-identifier)
#define _POSIX_C_SOURCE 200809L // NOLINT(bugprone-reserved-identifier)
#include <stdio.h>

#include "ecgz.h"

#ifdef _WIN32
#define fseeko _fseeki64
#define ftello _ftelli64
#endif

static int read_stream(void *stream, uint64_t offset, void *out, size_t size) {
    return fseeko(stream, (int64_t)offset, SEEK_SET) || fread(out, 1, size, stream) != size;
}

static void close_stream(void *stream) { (void)fclose(stream); }

ecgz_status ecgz_open_path(const char *path, ecgz_file **file, ecgz_error *error) {
    FILE *stream = fopen(path, "rb");
    int64_t size = stream && !fseeko(stream, 0, SEEK_END) ? ftello(stream) : -1;
    if (size >= 0) {
        ecgz_source source = {(uint64_t)size, .read = read_stream, .close = close_stream,
                              .context = stream};
        return ecgz_open(&source, file, error);
    }
    if (stream) {
        close_stream(stream);
    }
    if (error) {
        *error = (ecgz_error){ECGZ_IO, "the file cannot be opened; check its name", 0};
    }
    *file = NULL;
    return ECGZ_IO;
}
