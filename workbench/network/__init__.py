"""The live grid in per unit, its sparsity pattern, and the compiled network equations."""
