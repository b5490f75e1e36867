"""Derivatives by the controls, through the power flow's factorization."""
