function mpc = dc_lines
% One line with a quadratic cost, one offline, and one with a piecewise cost that sends backwards.
mpc = loadcase('plain');
mpc.dcline = [
	1 6 1 20 19 0 0 1.03 1.00 0 45 -10 10 -15 15 0.5 0.02;
	2 4 0 10 10 0 0 1.03 1.00 0 30 -10 10 -10 10 0 0;
	5 2 1 -5 -5 0 0 1.00 1.03 -12 12 -5 5 0 0 0.1 0.01;
];
mpc.dclinecost = [2 0 0 3 0.01 0.4 2 0 0 0; 2 0 0 2 1 0 0 0 0 0; 1 0 0 3 -12 -9 0 0 12 20];
