"""From a case and options to a verified result: which engine to run, from where, and what to try next."""
