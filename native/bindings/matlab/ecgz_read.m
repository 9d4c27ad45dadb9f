% ECGZ_READ  Read a window of an .ecgz file.
%
%   [samples, fs, names, units, changed] = ecgz_read(path, start, stop, leads)
%
%   start and stop are seconds from the recording's start, and the window leaves stop out. leads is
%   a name, or a cell array of names of one rate. All three may be left out or empty: the default
%   is the whole of the signals that have the first one's group and rate.
%
%   samples has a column of physical values for each lead, with NaN where a sample is missing. fs is
%   the rate in hertz. A unit is empty where a signal is not calibrated. changed is true after lossy
%   compression or a filter.
%
%   This file holds only the help. Build ecgz_read.c with mex, as docs/native.md describes.
error('ecgz:build', 'ecgz_read has not been built; see docs/native.md');
