/* Print a window as CSV: ecgz_window FILE [START_SECONDS [STOP_SECONDS [NAME...]]] */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "ecgz.h"

static void print(const ecgz_recording *recording, ecgz_window window, const double *values) {
    printf("time_s");
    for (size_t i = 0; i < window.count; i++) {
        const ecgz_signal *signal = &recording->signals[window.signals[i]];
        printf(",%s (%s)", signal->name, signal->unit);
    }
    for (size_t t = 0; t < window.frames; t++) {
        printf("\n%.15g", (double)(window.start + t) / recording->signals[*window.signals].rate);
        for (size_t i = 0; i < window.count; i++) {
            printf(",%.15g", values[i * window.frames + t]);
        }
    }
    printf("\n");
}

int main(int count, char **words) {
    if (count < 2) {
        (void)fputs("usage: ecgz_window FILE [START_SECONDS [STOP_SECONDS [NAME...]]]\n", stderr);
        return 2;
    }
    double start = count > 2 ? strtod(words[2], NULL) : 0;
    double stop = count > 3 ? strtod(words[3], NULL) : INFINITY;
    size_t named = count > 4 ? (size_t)count - 4 : 0;
    const char *const *names = (const char *const *)words + count - named;

    ecgz_file *file = NULL;
    ecgz_window window;
    ecgz_error error;
    double *values = NULL;
    if (!ecgz_open_path(words[1], &file, &error) &&
        !ecgz_select(file, names, named, start, stop, &window, &error)) {
        values = calloc(window.count * window.frames + 1, sizeof *values);
        if (!ecgz_read_physical(file, window, values, &error) && values) {
            print(ecgz_describe(file), window, values);
        }
    }
    if (error.status) {
        (void)fprintf(stderr, "%s: %s: %s\n", words[1], ecgz_status_name(error.status),
                      error.reason);
    }
    free(values);
    ecgz_close(file);
    return error.status != ECGZ_OK;
}
