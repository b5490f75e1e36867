"""Which outages there are: lists, their readers, and the keywords."""
