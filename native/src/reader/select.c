/* From names and seconds to a window. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "reader/reader.h"

static int lower(char letter) {
    return letter >= 'A' && letter <= 'Z' ? letter + 'a' - 'A' : letter;
}

ptrdiff_t ecgz_find_signal(const ecgz_file *file, const char *name) {
    ptrdiff_t alike = -1;
    for (size_t i = 0; i < file->recording.signal_count; i++) {
        const char *own = file->signals[i].name;
        size_t same = 0;
        if (strcmp(own, name) == 0) {
            return (ptrdiff_t)i;
        }
        while (own[same] && lower(own[same]) == lower(name[same])) {
            same++;
        }
        alike = alike < 0 && !own[same] && !name[same] ? (ptrdiff_t)i : alike;
    }
    return alike;
}

static int choose_signals(ecgz_file *file, const char *const *names, size_t count,
                          ecgz_window *window) {
    const ecgz_signal *signals = file->signals;
    if (!file->recording.signal_count) {
        return fail(&file->error, ECGZ_UNSUPPORTED,
                    "it holds whole files and no signals; `ecgcodec decode` restores them");
    }
    free(file->selected);
    window->signals = file->selected =
        calloc(count ? count : file->recording.signal_count, sizeof(size_t));
    if (!file->selected) {
        return out_of_memory(&file->error);
    }
    for (size_t i = 0; !count && i < file->recording.signal_count; i++) {
        if (signals[i].rate == signals->rate && strcmp(signals[i].group, signals->group) == 0) {
            file->selected[window->count++] = i;
        }
    }
    for (size_t i = 0; i < count; i++) {
        ptrdiff_t found = ecgz_find_signal(file, names[i]);
        if (found < 0) {
            return fail(&file->error, ECGZ_USAGE, "there is no signal of that name");
        }
        file->selected[window->count++] = (size_t)found;
    }
    return 1;
}

/* The first frame at or after a time, forgiving the rounding of a float as Python's reader does. */
static double frame_at(double seconds, double rate) { return ceil(seconds * rate - 1e-4); }

ecgz_status ecgz_select(ecgz_file *file, const char *const *names, size_t count, double start,
                        double stop, ecgz_window *window, ecgz_error *error) {
    *window = (ecgz_window){0};
    if (choose_signals(file, names, count, window)) {
        uint64_t length = 0;
        for (size_t i = 0; i < window->count; i++) {
            uint64_t own = file->signals[window->signals[i]].length;
            length = own > length ? own : length;
        }
        double rate = file->signals[*window->signals].rate, first = frame_at(start, rate);
        double frames = fmin(frame_at(stop, rate), (double)length) - first;
        if (!(start >= 0 && stop >= start && first <= (double)length)) {
            fail(&file->error, ECGZ_USAGE,
                 "a window must start within the recording, and not after it stops");
        } else if (frames * (double)window->count >= (double)(SIZE_MAX / sizeof(double))) {
            out_of_memory(&file->error);
        } else {
            window->start = (uint64_t)fabs(first), window->frames = (size_t)fabs(frames);
        }
    }
    return ecgz_conclude(file, error);
}
