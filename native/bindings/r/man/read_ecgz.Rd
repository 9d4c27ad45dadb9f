\name{read_ecgz}
\alias{read_ecgz}
\title{Read a window of an .ecgz file}
\description{Decodes only the blocks that the window touches, and checks each.}
\usage{read_ecgz(path, start = 0, stop = Inf, leads = character())}
\arguments{
  \item{path}{The file.}
  \item{start, stop}{Seconds from the recording's start. The window leaves \code{stop} out.}
  \item{leads}{Names of signals of one rate. The default is those of the first one's group and rate.}
}
\value{
  A list of \code{samples}, a matrix of physical values with a column a lead and \code{NaN} where a
  sample is missing; \code{fs}, the rate in hertz; \code{names}; \code{units}, which are empty where
  a signal is not calibrated; and \code{changed}, which is true after lossy compression or a filter.
}
