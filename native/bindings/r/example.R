# Sum up two seconds of a recording: Rscript example.R FILE.ecgz
library(ecgz)

window <- read_ecgz(commandArgs(trailingOnly = TRUE)[1], start = 1, stop = 3)
cat(nrow(window$samples), "frames at", window$fs, "Hz\n")
cat(sprintf("%s: mean %.6f %s\n", window$names, colMeans(window$samples), window$units), sep = "")
