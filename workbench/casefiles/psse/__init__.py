"""The files of PSS/E: grids (.raw) and contingencies (.con)."""
