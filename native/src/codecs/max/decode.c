/* Decode blocks of `max`. */
#include "codecs/max/serial.h"

INLINE coded_value read_value(const serial_coder *coder, const sample *now, const mixture *mixed,
                              int32_t *value, void *stream) {
    int32_t target = peek(stream), max_value = coder->history.lead->max_value;
    int escaped = UNLIKELY(target >= ESCAPE);
    if (escaped) {
        consume(stream, (interval){ESCAPE, TOTAL_FREQUENCY});
    }
    int32_t guess =
        escaped ? raw_value(peek(stream), max_value)
                : value_near(&coder->history.bins,
                             now->prediction + mixture_quantile(&coder->net, mixed, target));
    value_search search = {.value = (int32_t)clamp(guess, 0, max_value), .high = max_value};
    for (;;) {
        coded_value coded = evaluate(coder, now, mixed, search.value);
        if (escaped || (coded.symbol.low <= target && target < coded.symbol.high)) {
            consume(stream, escaped ? raw_interval(search.value, max_value) : coded.symbol);
            *value = search.value;
            return coded;
        }
        search_on(&search, target < coded.symbol.low);
    }
}

ECGZ_API void ECGZ_ON_PATH(ecgz_decode_max)(ecgz_block *blocks, size_t count) {
    for (ecgz_block *block = blocks; block < blocks + count; block++) {
        block_parameters parameters;
        const predicted_leads *predicted = &parameters.predicted;
        if (read_parameters(block, 1, &parameters) && predicted->count &&
            !code_serially(predicted, read_value, predicted->streams)) {
            out_of_memory(block);
        }
        finish_block(block, &parameters);
        free_parameters(block, &parameters);
    }
}
