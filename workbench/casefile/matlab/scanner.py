KEYWORDS = frozenset({"function", "end"})
