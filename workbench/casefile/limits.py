"""How much a file may ask of the reader. The largest published case has 27 MB and 1.7 million numbers in a table."""

MAX_FILE_BYTES = 256 * 2**20  # also what a compressed .mat file may unpack to
MAX_NESTING = 40  # brackets, blocks and struct fields inside one another
MAX_MATRIX_ELEMENTS = 20_000_000
MAX_COMPUTED_ELEMENTS = 100_000_000  # by all the statements of a file, which bounds its time and memory
MAX_TOKENS = 2_000_000  # outside plain tables, whose rows are read in bulk
