"""The disk cache of compiled kernels.

numba's own is keyed on a kernel's file alone, fails at import where no folder is writable, and hands damaged machine
code to LLVM. Here each entry is one file with a checksum and no index, so processes need not agree on anything.
"""

import glob
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import user_cache_dir

from workbench.support.files import replaced_atomically
from workbench.support.kernel_key import digest, signature_key, source_key

_CONFIG: Any = numba.config  # gets its attributes from the environment at run time
_SUFFIX = ".kernel.nbc"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_MOST_ENTRIES = 300  # in a folder: room for ten kinds of machine, and a bound on what renamed kernels leave behind


class KernelCache(NullCache):
    """Takes the place of one dispatcher's cache. Whatever goes wrong with it only costs a compilation."""

    def __init__(self, function: Callable[..., Any], decorator: Callable[..., Any]) -> None:
        self._function, self._decorator = function, decorator

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._name(signature, context.codegen())
        for folder in self._folders():
            with suppress(Exception):
                content = (folder / name).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, payload):
                    return CompileResult._rebuild(context, *pickle.loads(payload))
            if _is_writable(folder):  # the entry will be saved here, so later folders play no part
                break
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        name, payload = self._name(signature, compiled.codegen), serialize.dumps(compiled._reduce())
        for folder in filter(_is_writable, self._folders()):
            with suppress(Exception):
                with replaced_atomically(folder / name) as scratch:
                    scratch.write_bytes(_checksum(name, payload) + payload)
                _prune(folder, name)
            return

    def _name(self, signature: Any, codegen: Any) -> str:
        """KERNEL-MACHINE-SOURCE-SIGNATURE. Machines that share a disk keep their entries side by side."""
        function = self._function
        kernel = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        machine = digest(sys.implementation.cache_tag, codegen.magic_tuple(), _CONFIG.BOUNDSCHECK)
        return f"{kernel}-{machine}-{source_key(function, self._decorator)}-{signature_key(signature)}{_SUFFIX}"

    def _folders(self) -> Iterator[Path]:
        """numba's places, in its order."""
        source = Path(self._function.__code__.co_filename).absolute().parent
        own = f"{source.name}-{digest(str(source))}"
        if _CONFIG.CACHE_DIR:
            yield Path(_CONFIG.CACHE_DIR, own)
        yield source / "__pycache__"
        users = Path(user_cache_dir("numba", appauthor=False))
        if users.is_absolute():  # without a home it begins with a literal ~
            yield users / own


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _prune(folder: Path, newest: str) -> None:
    """Delete what other sources of this kernel left on this kind of machine, and the oldest of too many entries."""
    kernel_and_machine, source, _ = newest.rsplit("-", 2)
    for entry in folder.glob(f"{glob.escape(kernel_and_machine)}-*{_SUFFIX}"):
        if source not in entry.name:
            entry.unlink(missing_ok=True)
    by_age = sorted(folder.glob(f"*{_SUFFIX}"), key=lambda entry: entry.stat().st_mtime)
    for entry in by_age[:-_MOST_ENTRIES]:
        entry.unlink(missing_ok=True)
