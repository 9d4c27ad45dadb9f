/* libecgz reads .ecgz files: compressed electrocardiograms, as spec/format.md defines them.
 *
 * It decodes every lossless level, live recordings that were closed, and the codecs that a bound
 * chooses. Each block that it reads is checked against the checksum of its samples.
 *
 * There is no global state. One open file serves one thread at a time. Every `error` may be NULL.
 */
#ifndef ECGZ_H
#define ECGZ_H

#include <stddef.h>
#include <stdint.h>

#if defined(ECGZ_SHARED) && defined(_WIN32)
#define ECGZ_API __declspec(dllexport)
#elif defined(ECGZ_SHARED)
#define ECGZ_API __attribute__((visibility("default")))
#else
#define ECGZ_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    ECGZ_OK = 0,
    ECGZ_DAMAGED = 1,     /* Bytes that fail a checksum or break the format's rules. */
    ECGZ_INCOMPLETE = 2,  /* The file ends before its end record. */
    ECGZ_NEWER = 3,       /* It needs a newer release. */
    ECGZ_LIMIT = 4,       /* It passes a limit of the format, or memory ran out. */
    ECGZ_UNSUPPORTED = 5, /* It may be sound, but needs a plugin that only Python has. */
    ECGZ_IO = 6,          /* The file could not be read. */
    ECGZ_USAGE = 7        /* An argument is out of range. */
} ecgz_status;

typedef struct {
    ecgz_status status;
    const char *reason; /* In English. It lives as long as the program. */
    uint64_t offset;    /* Of the record at fault, or 0. */
} ecgz_error;

/* ---- Opening ---- */

typedef struct ecgz_file ecgz_file;

/* Open a file by its name, as fopen takes it. Reads the header and the index, and no samples. */
ECGZ_API ecgz_status ecgz_open_path(const char *path, ecgz_file **file, ecgz_error *error);

/* Open bytes that stay where they are until the file is closed. */
ECGZ_API ecgz_status ecgz_open_memory(const void *data, size_t size, ecgz_file **file,
                                      ecgz_error *error);

typedef enum {
    ECGZ_PATH_BEST = 0,
    ECGZ_PATH_PORTABLE = 1, /* SSE2 on x86-64, NEON on Arm. */
    ECGZ_PATH_AVX2 = 2,
    ECGZ_PATH_AVX512 = 3
} ecgz_path;

/* Untrusted bytes, with nothing readable after them. `data` may be NULL where `size` is 0. */
typedef struct {
    const uint8_t *data;
    size_t size;
} ecgz_bytes;

/* One stream for a general-purpose decompressor. */
typedef struct {
    int method; /* 0 is raw Deflate, 1 bzip2, 2 raw LZMA2 with a dictionary of up to 4 MiB. */
    ecgz_bytes packed;
    uint8_t *out;
    size_t size; /* The room at `out`. The unpacker sets it to the bytes that it wrote. */
    /* ECGZ_UNSUPPORTED on entry. The unpacker sets ECGZ_OK, ECGZ_LIMIT if there is too little
     * room, or ECGZ_DAMAGED unless `packed` is one whole stream with nothing after it. */
    ecgz_status status;
} ecgz_unpacking;

typedef void ecgz_unpacker(ecgz_unpacking *job);

typedef struct {
    uint64_t size;
    const void *data; /* All the bytes. Or NULL, and `read` gives them. */
    /* Copy exactly `size` bytes from `offset`, and return 0. Anything else is a failure. */
    int (*read)(void *context, uint64_t offset, void *out, size_t size);
    void (*close)(void *context); /* Optional. Called once, even if opening fails. */
    void *context;
    ecgz_unpacker *unpack; /* NULL stands for the system's libraries, where they were linked. */
    ecgz_path path;        /* At most ecgz_best_path(). All paths give the same samples. */
} ecgz_source;

/* Open from any source. Fields that are not needed are 0. */
ECGZ_API ecgz_status ecgz_open(const ecgz_source *source, ecgz_file **file, ecgz_error *error);

/* Free an open file, or do nothing with NULL. */
ECGZ_API void ecgz_close(ecgz_file *file);

/* ---- Describing. All texts are UTF-8, and everything lives until the file is closed. ---- */

/* Samples that were recorded without a break: physical = (digital - baseline) / gain. */
typedef struct {
    uint64_t start, length; /* In frames of the signal, gaps counted. */
    double lag;             /* Frame f was taken at (f + lag) / rate seconds. */
    double gain, baseline;
    int has_invalid;
    int32_t invalid; /* The value that stands for a sample that is not valid. */
} ecgz_segment;

typedef struct {
    const char *name, *unit;
    const char *group; /* Signals of one group belong together, as the leads of a strip do. */
    double rate;       /* In hertz. */
    uint64_t length;   /* In frames, gaps counted. */
    int calibrated;    /* 0 where the gain is only assumed. */
    const ecgz_segment *segments;
    size_t segment_count;
} ecgz_signal;

typedef struct {
    const ecgz_signal *signals;
    size_t signal_count;
    const char *start_time; /* ISO 8601, perhaps without a date. Empty where it is unknown. */
    int changed;            /* Not 0 if lossy compression or a filter has changed the samples. */
    int embedded; /* Not 0 if it holds whole files and no signals. `ecgcodec decode` gives them. */
} ecgz_recording;

ECGZ_API const ecgz_recording *ecgz_describe(const ecgz_file *file);

/* Return the position of the first signal of this name, or else of the first that differs only in
 * the case of ASCII letters, or else -1. */
ECGZ_API ptrdiff_t ecgz_find_signal(const ecgz_file *file, const char *name);

/* ---- Reading ---- */

/* Frames `start` to `start + frames` of `count` signals of one rate, given by their positions.
 * It must end within the longest of them. */
typedef struct {
    const size_t *signals;
    size_t count;
    uint64_t start;
    size_t frames;
} ecgz_window;

/* Make a window of signals by name, from `start` up to `stop` seconds or the recording's end.
 * With no name, it has the signals of the first one's group and rate. It lives until the next call.
 */
ECGZ_API ecgz_status ecgz_select(ecgz_file *file, const char *const *names, size_t count,
                                 double start, double stop, ecgz_window *window, ecgz_error *error);

#define ECGZ_GAP INT32_MIN

/* Write count * frames stored integers, signal after signal, with ECGZ_GAP where there is none.
 * The file keeps its last few blocks, so neighbouring windows decode them once. */
ECGZ_API ecgz_status ecgz_read_digital(ecgz_file *file, ecgz_window window, int32_t *out,
                                       ecgz_error *error);

/* Likewise, in each signal's unit. Gaps and invalid samples are NaN. */
ECGZ_API ecgz_status ecgz_read_physical(ecgz_file *file, ecgz_window window, double *out,
                                        ecgz_error *error);

/* Check every byte, decode every block, and check the source files that are stored whole against
 * their SHA-256. Those that are rebuilt from samples are left to `ecgcodec verify`. */
ECGZ_API ecgz_status ecgz_verify(ecgz_file *file, ecgz_error *error);

/* ---- The library ---- */

/* The widest vector path that this processor runs. */
ECGZ_API ecgz_path ecgz_best_path(void);

/* A status in a word or two, such as "damaged". */
ECGZ_API const char *ecgz_status_name(ecgz_status status);

#ifdef __cplusplus
}
#endif

#endif
