"""The full and the reduced problem through IPOPT."""
