"""Interior-point engines, and the rounds that wrap them."""
