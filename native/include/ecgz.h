/* libecgz reads .ecgz files. */
#ifndef ECGZ_H
#define ECGZ_H

#if defined(ECGZ_SHARED) && defined(_WIN32)
#define ECGZ_API __declspec(dllexport)
#elif defined(ECGZ_SHARED)
#define ECGZ_API __attribute__((visibility("default")))
#else
#define ECGZ_API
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

typedef enum {
    ECGZ_PATH_BEST = 0,
    ECGZ_PATH_PORTABLE = 1, /* SSE2 on x86-64, NEON on Arm. */
    ECGZ_PATH_AVX2 = 2,
    ECGZ_PATH_AVX512 = 3
} ecgz_path;

/* The widest vector path that this processor runs. */
ECGZ_API ecgz_path ecgz_best_path(void);

#endif
