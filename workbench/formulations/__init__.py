"""The model as a nonlinear program, in the full space or in the reduced space."""
