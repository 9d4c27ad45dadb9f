/* libFuzzer's target for the decoder whose id is in ECGZ_CODEC, and for the corrections.
 *
 * An input is a byte for the leads, and a block's body. The portable path decodes it alone, and the
 * best path beside a shorter twin. They must agree. */
#include <stdlib.h>
#include <string.h>

#include "reader/reader.h"

enum { MOST_SAMPLES = 1 << 15 };

ecgz_unpacker ecgz_system_unpack;

static block_job new_job(ecgz_bytes body, uint32_t leads, uint32_t frames) {
    int32_t *samples = malloc(sizeof *samples * leads * frames);
    return (block_job){
        {.samples = samples, .leads = leads, .frames = frames, .unpack = ecgz_system_unpack},
        body,
        0};
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size) {
    static ecgz_path best;
    best = best ? best : ecgz_best_path();
    const char *wanted = getenv("ECGZ_CODEC");
    cursor from = {{input, size}, 0};
    uint64_t leads = ecgz_take_uint(&from);
    const ecgz_bytes body = from.rest;
    ecgz_take_uint(&from);
    ecgz_take_uint(&from);
    uint64_t frames = ecgz_take_uint(&from);
    if (!leads || leads > MOST_LEADS || !frames || frames > MOST_SAMPLES / leads || !wanted ||
        ecgz_take_plugin(&from).id != strtol(wanted, NULL, 10)) {
        return 0;
    }
    block_job jobs[] = {new_job(body, leads, frames), new_job(body, leads, frames),
                        new_job(body, leads, frames - frames / 3)};
    ecgz_decode_jobs(ecgz_kernels_of(ECGZ_PATH_PORTABLE), jobs, 1);
    ecgz_decode_jobs(ecgz_kernels_of(best), jobs + 1, 2);
    /* Most inputs fail the check of their samples, which comes last. Those are compared too. */
    const ecgz_block *alone = &jobs[0].block, *paired = &jobs[1].block;
    int decoded = !alone->status || strstr(alone->reason, "other samples");
    if (alone->status != paired->status ||
        (decoded && memcmp(alone->samples, paired->samples, 4 * leads * frames) != 0)) {
        abort();
    }
    for (size_t i = 0; i < sizeof jobs / sizeof *jobs; i++) {
        free(jobs[i].block.samples);
    }
    return 0;
}
