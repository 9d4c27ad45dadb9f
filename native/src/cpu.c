/* Which vector path the processor and the operating system support. */
#include "codecs/kernels.h"

extern const ecgz_kernels ecgz_kernels_portable;

#if defined(__x86_64__)
#include <cpuid.h>

/* The registers that the system saves, as XCR0 shows them: SSE and AVX, and AVX-512's three. */
enum { SAVES_AVX = 0x06, SAVES_AVX512 = 0xE6 };

static int has(unsigned flags, unsigned wanted) { return (flags & wanted) == wanted; }

ecgz_path ecgz_best_path(void) {
    unsigned a = 0, b = 0, c = 0, d = 0, saved = 0;
    __cpuid(1, a, b, c, d);
    if (!has(c, bit_OSXSAVE | bit_AVX | bit_FMA | bit_POPCNT | bit_PCLMUL)) {
        return ECGZ_PATH_PORTABLE;
    }
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    /* A processor with FMA has leaf 7, and one with BMI2 has LZCNT. */
    __cpuid_count(7, 0, a, b, c, d);
    if (!has(saved, SAVES_AVX) || !has(b, bit_AVX2 | bit_BMI | bit_BMI2)) {
        return ECGZ_PATH_PORTABLE;
    }
    unsigned avx512 = bit_AVX512F | bit_AVX512DQ | bit_AVX512CD | bit_AVX512BW | bit_AVX512VL;
    int wide = has(saved, SAVES_AVX512) && has(b, avx512) && has(c, bit_AVX512VNNI);
    return wide ? ECGZ_PATH_AVX512 : ECGZ_PATH_AVX2;
}

const ecgz_kernels *ecgz_kernels_of(ecgz_path path) {
    extern const ecgz_kernels ecgz_kernels_avx2, ecgz_kernels_avx512;
    return path == ECGZ_PATH_AVX512 ? &ecgz_kernels_avx512
           : path == ECGZ_PATH_AVX2 ? &ecgz_kernels_avx2
                                    : &ecgz_kernels_portable;
}
#else
const ecgz_kernels *ecgz_kernels_of(ecgz_path path) {
    (void)path;
    return &ecgz_kernels_portable;
}

ecgz_path ecgz_best_path(void) { return ECGZ_PATH_PORTABLE; }
#endif
