function mpc = user_constraints
% Limits on an angle difference, a voltage, two active powers and two reactive ones. Generator 4 is offline.
mpc = loadcase('plain');
mpc.gen(4, :) = mpc.gen(3, :);
mpc.gen(4, 8) = 0;
mpc.gencost(4, :) = mpc.gencost(3, :);
mpc.A = sparse([1 1 2 3 3 3 4 4], [1 5 12 14 15 16 17 18], [1 -1 1 1 2 5 1 -1], 4, 20);
mpc.l = [-Inf; 1.035; 1.6; 0];
mpc.u = [0.06; Inf; 1e10; 0];
