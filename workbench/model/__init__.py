"""The optimization model: controls, states, limits and costs."""
