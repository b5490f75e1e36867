"""Which limits are worth relaxing."""
