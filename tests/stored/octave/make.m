% Writes the files beside it: cd here, then `octave --no-gui make.m`.
% Two runs of the cart of tests/log_support.py, in the layouts that MATLAB users have.
K = [2, sqrt(5)];
A = [0, 1; -K];
t = (0:60)' / 20;
starts = [1, -0.5; 0.25, 1];
for k = 1:2
  X{k} = cell2mat(arrayfun(@(s) (expm(A * s) * starts(:, k))', t, 'UniformOutput', false));
  U{k} = -X{k} * K';
end
p = X{1}(:, 1); v = X{1}(:, 2); F = U{1};

save('-v4', 'vectors_v4.mat', 't', 'p', 'v', 'F');
save('-v6', 'vectors_v6.mat', 't', 'p', 'v', 'F');

scope.time = t;
scope.signals = struct('values', {p, v, F}, 'dimensions', 1, 'label', {'p', 'v', 'F'}, ...
                       'title', '', 'plotStyle', 0);
scope.blockName = 'cart/Scope';
save('-v7', 'scope.mat', 'scope');

ans = [t, p, v, F]';
save('-v7', 'to_file.mat', 'ans');

bench.X = struct('Name', '', 'Type', 4, 'Data', t', 'Unit', 's', 'Raster', 'HostService');
bench.Y = struct('Name', {'p', 'v', 'F'}, 'Data', {p', v', F'}, 'Unit', {'m', 'm/s', 'N'}, ...
                 'XIndex', 1, 'Path', 'Model Root/cart');
bench.Description.General.User = 'none';
save('-v7', 'bench.mat', 'bench');

names = char('time', 'p', 'v', 'F');
data = [t, p, v, F];
save('-v7', 'named_matrix.mat', 'names', 'data');

trials = struct('t', t, 'p', {X{1}(:, 1), X{2}(:, 1)}, 'v', {X{1}(:, 2), X{2}(:, 2)}, 'F', U);
save('-v7', 'struct_of_trials.mat', 'trials');
trials = {trials(1), trials(2)};
save('-v7', 'cell_of_trials.mat', 'trials');

x = cat(3, X{:}, X{:}); u = cat(3, U{:}, U{:});
save('-v7', 'pages_of_trials_twice.mat', 'x', 'u', 't');

p = [X{1}(:, 1), X{2}(:, 1)]'; v = [X{1}(:, 2), X{2}(:, 2)]'; F = [U{:}]';
save('-v7', 'rows_of_trials.mat', 't', 'p', 'v', 'F');
