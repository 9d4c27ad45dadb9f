#include "reader/fields.h"

#include <math.h>
#include <string.h>

/* The static table of texts. From SPELLED up, a code is a length instead. */
enum { SPELLED = 64 };
static const char WORDS[][5] = {
    "",    "I",   "II",   "III", "aVR",  "aVL",  "aVF", "V1", "V2",        "V3", "V4", "V5", "V6",
    "i",   "ii",  "iii",  "avr", "avl",  "avf",  "v1",  "v2", "v3",        "v4", "v5", "v6", "AVR",
    "AVL", "AVF", "MLII", "ECG", "ECG1", "ECG2", "mV",  "uV", "\xC2\xB5V", "V",  "mv", "0",  "1",
    "2",   "3",   "4",    "5",   "6",    "7",    "8",   "9",  "10",        "11"};

ecgz_bytes ecgz_take_bytes(cursor *from, uint64_t size) {
    expect(from, size <= from->rest.size);
    if (from->broken || !size) {
        return (ecgz_bytes){0};
    }
    ecgz_bytes taken = {from->rest.data, (size_t)size};
    from->rest.data += size;
    from->rest.size -= (size_t)size;
    return taken;
}

uint32_t ecgz_take_u32(cursor *from) {
    ecgz_bytes taken = ecgz_take_bytes(from, 4);
    return taken.size ? load_u32(taken.data) : 0;
}

uint64_t ecgz_take_uint(cursor *from) {
    uint64_t value = 0;
    for (int shift = 0; shift < 64; shift += 7) {
        ecgz_bytes byte = ecgz_take_bytes(from, 1);
        if (!byte.size || (shift == 63 && *byte.data > 1)) {
            break;
        }
        value |= (uint64_t)(*byte.data & 0x7F) << shift;
        if (*byte.data < 0x80) {
            return value;
        }
    }
    expect(from, 0);
    return 0;
}

static int64_t unzigzag(uint64_t code) { return (int64_t)(code >> 1) ^ -(int64_t)(code & 1); }

int64_t ecgz_take_int(cursor *from) { return unzigzag(ecgz_take_uint(from)); }

double ecgz_take_f64(cursor *from) {
    ecgz_bytes taken = ecgz_take_bytes(from, 8);
    uint64_t bits = taken.size ? load_u64(taken.data) : 0;
    double value = 0;
    memcpy(&value, &bits, sizeof value);
    expect(from, isfinite(value));
    return from->broken ? 0 : value;
}

double ecgz_take_number(cursor *from) {
    uint64_t code = ecgz_take_uint(from);
    return code ? (double)unzigzag(code - 1) : ecgz_take_f64(from);
}

ecgz_bytes ecgz_take_data(cursor *from) { return ecgz_take_bytes(from, ecgz_take_uint(from)); }

/* RFC 3629, but that surrogates are allowed. */
static int is_utf8(ecgz_bytes text) {
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    for (size_t at = 0; at < text.size;) {
        uint32_t point = text.data[at++];
        size_t more = (size_t)(point >= 0xC0) + (point >= 0xE0) + (point >= 0xF0);
        if ((point >= 0x80 && !more) || point >= 0xF8 || more > text.size - at) {
            return 0;
        }
        point &= more ? 0x3FU >> more : 0x7F;
        for (size_t i = 0; i < more; i++, at++) {
            if ((text.data[at] & 0xC0) != 0x80) {
                return 0;
            }
            point = point << 6 | (text.data[at] & 0x3F);
        }
        if (point < least[more] || point > 0x10FFFF) {
            return 0;
        }
    }
    return 1;
}

ecgz_bytes ecgz_take_text(cursor *from) {
    uint64_t code = ecgz_take_uint(from);
    if (code < sizeof WORDS / sizeof *WORDS) {
        return (ecgz_bytes){(const uint8_t *)WORDS[code], strlen(WORDS[code])};
    }
    expect(from, code >= SPELLED);
    ecgz_bytes text = ecgz_take_bytes(from, code - SPELLED);
    expect(from, is_utf8(text));
    return text;
}

plugin ecgz_take_plugin(cursor *from) {
    ecgz_bytes taken = ecgz_take_bytes(from, 2);
    plugin found = taken.size ? (plugin){taken.data[0], taken.data[1]} : (plugin){0};
    expect(from, found.version);
    if (!found.id) {
        ecgz_take_text(from);
        ecgz_take_text(from);
    }
    return found;
}

size_t ecgz_take_count(cursor *from) {
    uint64_t count = ecgz_take_uint(from);
    expect(from, count <= from->rest.size);
    return from->broken ? 0 : (size_t)count;
}
