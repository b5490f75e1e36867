"""Ways to solve the Newton system. `system` has their one interface."""
