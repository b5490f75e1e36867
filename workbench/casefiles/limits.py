"""Sizes beyond which a file is refused. The largest real MATPOWER cases need under a fifth of each."""

MAX_FILE_BYTES = 256 * 2**20  # for a .mat file, also after decompression
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 32 * 2**20  # the largest case fits even when it is written on one line
MAX_NESTING = 32
MAX_CALL_DEPTH = 8  # cases derived from cases, and functions that call functions
MAX_MATRIX_ENTRIES = 25_000_000

# For the files of PSS/E. The work takes up to ten seconds, and suffices for a grid of 100,000 buses.
MAX_PSSE_WORK = 20_000_000  # in fields; see `psse/workload.py`
MAX_PSSE_LINE_LENGTH = 2**17

# For a file and all that it loads together. Either takes a few seconds to reach.
MAX_COMPUTED_ENTRIES = 200_000_000
MAX_STEPS = 8_000_000  # a step is about the work of one operation on single numbers
