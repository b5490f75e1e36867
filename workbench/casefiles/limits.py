"""Sizes beyond which a file is refused. The largest real cases need about a tenth of each."""

MAX_FILE_BYTES = 256 * 2**20  # for a .mat file, also after decompression
MAX_NESTING = 32
MAX_MATRIX_ENTRIES = 25_000_000
MAX_COMPUTED_ENTRIES = 200_000_000  # by all statements of a file together
MAX_OPERANDS = 2_000_000  # outside rows of plain numbers
