"""The feasible-path, condensed primal-dual interior-point method."""
