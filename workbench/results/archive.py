"""The arrays of a .npz file that may be damaged. Each is weighed before any is unpacked."""

import math
import zipfile
from collections.abc import Iterable
from typing import IO

import numpy as np

from workbench.support.memory import available_memory

# Deflate packs a constant about 1,000 to 1, and real results about 20 to 1. Only the size of a file that is packed
# more tightly than any result is limited, so that a real one opens however large it is.
_TIGHTEST_PACKING = 800
_ALWAYS_ALLOWED = 2**30  # bytes; very long labels pack tightly too, since every cell is padded to the longest
_TEXT_OVERHEAD = 64  # bytes that Python needs for a string, beyond its characters


class TooLarge(Exception):
    """The arrays cannot, or should not, be unpacked. The message says why."""


class Archive:
    def __init__(self, file: IO[bytes], size: int) -> None:
        self._zip, self._size = zipfile.ZipFile(file), size

    def _open(self, name: str) -> IO[bytes]:
        member = self._zip.getinfo(f"{name}.npy")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack without a bound
            raise ValueError(f"{name} is compressed by an unknown method")
        return self._zip.open(member)

    def memory(self, name: str) -> int:
        """The bytes that a member will take, from its header, which must agree with the member's size."""
        with self._open(name) as member:
            if np.lib.format.read_magic(member) != (1, 0):
                raise ValueError(f"{name} has an unknown header")
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            held = self._zip.getinfo(f"{name}.npy").file_size - member.tell()
        if dtype.hasobject or dtype.kind == "V":
            raise ValueError(f"{name} holds pickles or records")
        declared = math.prod(shape) * dtype.itemsize
        if declared != held or min(shape, default=0) < 0:
            raise ValueError(f"{name} declares {declared:,} bytes and holds {held:,}")
        cells = math.prod(max(length, 1) for length in shape)
        return cells * (dtype.itemsize + (_TEXT_OVERHEAD if dtype.kind in "SU" else 0))

    def check_memory(self, names: Iterable[str]) -> None:
        needed = sum(map(self.memory, names))
        if needed <= _ALWAYS_ALLOWED:
            return
        unpacked = f"it would unpack from {self._size / 2**20:,.1f} MiB to {needed / 2**20:,.0f} MiB"
        if needed > _TIGHTEST_PACKING * self._size:
            raise TooLarge(f"{unpacked}, far more than a result does")
        if needed > available_memory():
            raise TooLarge(f"{unpacked}, and {available_memory() / 2**20:,.0f} MiB of memory are free")

    def read(self, name: str) -> np.ndarray:
        """Reading a member to its end also verifies its checksum."""
        with self._open(name) as member:
            return np.lib.format.read_array(member, allow_pickle=False)
