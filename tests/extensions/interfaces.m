function mpc = interfaces
% Two interfaces, with a branch that runs the other way, one that is offline, a tap and a shift.
mpc = loadcase('plain');
mpc.branch(8, 11) = 0;
mpc.branch(3, 9:10) = [0.98 1.5];
mpc.if.map = [1 2; 1 3; 1 8; 2 -7; 2 -9];
mpc.if.lims = [1 -200 120; 2 -300 300];
