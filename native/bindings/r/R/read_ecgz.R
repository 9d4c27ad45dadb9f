read_ecgz <- function(path, start = 0, stop = Inf, leads = character()) {
  stopifnot(
    is.character(path), length(path) == 1, is.character(leads),
    is.numeric(start), length(start) == 1, is.numeric(stop), length(stop) == 1
  )
  window <- .Call(C_read_ecgz, path.expand(path), as.double(start), as.double(stop), enc2utf8(leads))
  colnames(window$samples) <- window$names
  window
}
