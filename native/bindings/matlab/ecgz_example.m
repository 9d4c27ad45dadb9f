function ecgz_example(path)
% ECGZ_EXAMPLE  Sum up two seconds of a recording.
[samples, fs, names, units] = ecgz_read(path, 1, 3);
fprintf('%d frames at %g Hz\n', size(samples, 1), fs);
for lead = 1:numel(names)
    fprintf('%s: mean %.6f %s\n', names{lead}, mean(samples(:, lead)), units{lead});
end
end
