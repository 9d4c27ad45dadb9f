#define R_NO_REMAP
#include <R.h>
#include <Rinternals.h>
#include <ecgz.h>
#include <limits.h>

/* An error of R jumps out of the call, so the garbage collector must be able to close the file. */
static void close_file(SEXP holder) {
    ecgz_close(R_ExternalPtrAddr(holder));
    R_ClearExternalPtr(holder);
}

static void check(ecgz_status status, const ecgz_error *error, const char *path, SEXP holder) {
    if (status) {
        close_file(holder);
        Rf_error("%s: %s: %s", path, ecgz_status_name(status), error->reason);
    }
}

static SEXP read_ecgz(SEXP path, SEXP start, SEXP stop, SEXP leads) {
    const char *name = Rf_translateChar(STRING_ELT(path, 0));
    const char **wanted = (const char **)R_alloc(XLENGTH(leads) + 1, sizeof *wanted);
    for (R_xlen_t i = 0; i < XLENGTH(leads); i++) {
        wanted[i] = CHAR(STRING_ELT(leads, i));
    }
    SEXP holder = PROTECT(R_MakeExternalPtr(NULL, R_NilValue, R_NilValue));
    R_RegisterCFinalizer(holder, close_file);
    ecgz_file *file = NULL;
    ecgz_error error;
    ecgz_window window;
    check(ecgz_open_path(name, &file, &error), &error, name, holder);
    R_SetExternalPtrAddr(holder, file);
    check(ecgz_select(file, wanted, XLENGTH(leads), Rf_asReal(start), Rf_asReal(stop), &window,
                      &error),
          &error, name, holder);
    if (window.frames > INT_MAX) {
        Rf_error("%s: the window has more frames than a matrix holds; read a shorter one", name);
    }

    const ecgz_recording *recording = ecgz_describe(file);
    const char *fields[] = {"samples", "fs", "names", "units", "changed", ""};
    SEXP result = PROTECT(Rf_mkNamed(VECSXP, fields));
    SEXP samples =
        SET_VECTOR_ELT(result, 0, Rf_allocMatrix(REALSXP, (int)window.frames, (int)window.count));
    SET_VECTOR_ELT(result, 1, Rf_ScalarReal(recording->signals[*window.signals].rate));
    SEXP names = SET_VECTOR_ELT(result, 2, Rf_allocVector(STRSXP, (R_xlen_t)window.count));
    SEXP units = SET_VECTOR_ELT(result, 3, Rf_allocVector(STRSXP, (R_xlen_t)window.count));
    SET_VECTOR_ELT(result, 4, Rf_ScalarLogical(recording->changed));
    for (size_t i = 0; i < window.count; i++) {
        const ecgz_signal *signal = &recording->signals[window.signals[i]];
        SET_STRING_ELT(names, (R_xlen_t)i, Rf_mkCharCE(signal->name, CE_UTF8));
        SET_STRING_ELT(units, (R_xlen_t)i,
                       Rf_mkCharCE(signal->calibrated ? signal->unit : "", CE_UTF8));
    }
    check(ecgz_read_physical(file, window, REAL(samples), &error), &error, name, holder);
    close_file(holder);
    UNPROTECT(2);
    return result;
}

void R_init_ecgz(DllInfo *library) {
    static const R_CallMethodDef calls[] = {{"C_read_ecgz", (DL_FUNC)read_ecgz, 4},
                                            {NULL, NULL, 0}};
    R_registerRoutines(library, NULL, calls, NULL, NULL);
    R_useDynamicSymbols(library, FALSE);
}
