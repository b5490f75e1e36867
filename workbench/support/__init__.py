"""Tools that know nothing of power grids: errors, checks, files, progress, parallelism and compilation."""
