/* The MEX function that ecgz_read.m describes. */
#include <ecgz.h>
#include <math.h>
#include <mex.h>

#ifdef HAVE_OCTAVE
#define mxArrayToUTF8String mxArrayToString /* Its texts are UTF-8 already. */
#endif

/* An error jumps out of the call, so a file that is still open then is closed by the next one. */
static ecgz_file *file;

static void close_file(void) {
    ecgz_close(file);
    file = NULL;
}

static void check(ecgz_status status, const ecgz_error *error, const char *path) {
    if (status) {
        close_file();
        mexErrMsgIdAndTxt("ecgz:read", "%s: %s: %s", path, ecgz_status_name(status), error->reason);
    }
}

static char *text_of(const mxArray *given) {
    if (!given || !mxIsChar(given)) {
        mexErrMsgIdAndTxt("ecgz:usage", "a path or a lead's name must be a character array");
    }
    return mxArrayToUTF8String(given);
}

static double seconds_of(const mxArray *given, double usual) {
    if (given && !mxIsEmpty(given) && !(mxIsNumeric(given) && mxGetNumberOfElements(given) == 1)) {
        mexErrMsgIdAndTxt("ecgz:usage", "start and stop must be numbers of seconds");
    }
    return given && !mxIsEmpty(given) ? mxGetScalar(given) : usual;
}

void mexFunction(int outputs, mxArray *out[], int inputs, const mxArray *in[]) {
    if (inputs < 1 || inputs > 4 || outputs > 5) {
        mexErrMsgIdAndTxt(
            "ecgz:usage",
            "usage: [samples, fs, names, units, changed] = ecgz_read(path, start, stop, leads)");
    }
    const char *path = text_of(in[0]);
    double start = seconds_of(inputs > 1 ? in[1] : NULL, 0);
    double stop = seconds_of(inputs > 2 ? in[2] : NULL, INFINITY);
    size_t count = inputs < 4 || mxIsEmpty(in[3]) ? 0
                   : mxIsCell(in[3])              ? mxGetNumberOfElements(in[3])
                                                  : 1;
    const char **wanted = mxCalloc(count + 1, sizeof *wanted);
    for (size_t i = 0; i < count; i++) {
        wanted[i] = text_of(mxIsCell(in[3]) ? mxGetCell(in[3], (mwIndex)i) : in[3]);
    }
    ecgz_error error;
    ecgz_window window;
    close_file();
    mexAtExit(close_file);
    check(ecgz_open_path(path, &file, &error), &error, path);
    check(ecgz_select(file, wanted, count, start, stop, &window, &error), &error, path);

    const ecgz_recording *recording = ecgz_describe(file);
    mxArray *results[] = {mxCreateDoubleMatrix((mwSize)window.frames, (mwSize)window.count, mxREAL),
                          mxCreateDoubleScalar(recording->signals[*window.signals].rate),
                          mxCreateCellMatrix(1, (mwSize)window.count),
                          mxCreateCellMatrix(1, (mwSize)window.count),
                          mxCreateLogicalScalar(recording->changed != 0)};
    for (size_t i = 0; i < window.count; i++) {
        const ecgz_signal *signal = &recording->signals[window.signals[i]];
        mxSetCell(results[2], (mwIndex)i, mxCreateString(signal->name));
        mxSetCell(results[3], (mwIndex)i, mxCreateString(signal->calibrated ? signal->unit : ""));
    }
    check(ecgz_read_physical(file, window, mxGetPr(results[0]), &error), &error, path);
    close_file();
    for (int i = 0; i < outputs || i < 1; i++) {
        out[i] = results[i];
    }
}
