/* Write the stream of `max`. */
#include "codecs/max/serial.h"

/* Append to a list of symbols, given where it ends. */
INLINE coded_value note_value(const serial_coder *coder, const sample *now, const mixture *mixed,
                              int32_t *value, void *list_end) {
    interval **end = list_end;
    coded_value coded = evaluate(coder, now, mixed, *value);
    interval symbol = coded.symbol;
    if (UNLIKELY(symbol.low == symbol.high)) {
        *(*end)++ = (interval){ESCAPE, TOTAL_FREQUENCY};
        symbol = raw_interval(*value, coder->history.lead->max_value);
    }
    *(*end)++ = symbol;
    return coded;
}

/* The other arguments make a `stream_room`. Return 0 if memory ran out. */
ECGZ_API int ECGZ_ON_PATH(ecgz_encode_max)(const predicted_leads *block, uint8_t *rows,
                                           int32_t pitch, int32_t *starts) {
    interval *symbols = malloc((size_t)2 * block->count * block->frames * sizeof *symbols),
             *end = symbols;
    int enough = symbols && code_serially(block, note_value, &end);
    if (enough) {
        const stream_room room = {rows, pitch, starts};
        rans_writer writer = start_writer(&room, 0);
        while (end > symbols) {
            push_symbol(&writer, *--end);
        }
        finish_writer(&room, 0, writer);
    }
    free(symbols);
    return enough;
}
