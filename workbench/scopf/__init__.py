"""The security-constrained OPF: one driver, and the masters to which it hands each working set."""
