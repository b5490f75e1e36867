"""What a compiled kernel is made from, as a digest.

A kernel's machine code holds a copy of every function that it calls and every constant that it reads, whichever file
they come from. They are found by following the names in its bytecode, so there is no list to keep up.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import EnumMeta
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

# Their versions stand for their code.
_LIBRARIES = {library.__name__: library.__version__ for library in (numba, llvmlite, np)}
_source_digests: dict[str, str] = {}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def note_source(function: Callable[..., Any]) -> None:
    """Call this at import. By the time that a kernel is compiled, an upgrade may have replaced its file."""
    file = function.__code__.co_filename
    with suppress(OSError):
        _source_digests[file] = hashlib.sha256(Path(file).read_bytes()).hexdigest()


def source_key(function: Callable[..., Any], decorator: Callable[..., Any]) -> str:
    """The decorator's file counts too, since it sets the compiler's options."""
    return digest(_LIBRARIES, _source_digests.get(decorator.__code__.co_filename), *_facts(function, (), set()))


def signature_key(argument: Any) -> str:
    """numba's name of a named tuple's type leaves out the fields, whose order the machine code relies on."""
    members: Any = argument if isinstance(argument, tuple | numba.types.BaseTuple) else ()
    return digest(str(argument), getattr(argument, "fields", ()), *map(signature_key, members))


def _facts(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """All that compiled code can take from `value`, if it uses only the attributes `names` of modules."""
    if isinstance(value, ModuleType):
        yield value.__name__
        if not _is_library(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            yield from _named_facts(vars(value), names, seen)
    elif isinstance(value, EnumMeta):
        yield list(value.__members__.items())
    elif isinstance(value, type):
        yield value.__qualname__, getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", ())
        for member in value:
            yield from _facts(member, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _facts(value.co_consts, (), seen)
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | numba.types.Type | None):
        yield repr(value)
    elif isinstance(function := inspect.unwrap(value), FunctionType) and not _is_library(function.__module__):
        yield from _function_facts(function, seen)
    else:
        yield getattr(value, "__name__", type(value).__name__)


def _function_facts(function: FunctionType, seen: set[object]) -> Iterator[object]:
    yield function.__module__, function.__qualname__
    if function in seen:
        return
    seen.add(function)
    code = function.__code__
    names = tuple(dict.fromkeys(_names(code)))
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield _source_digests.get(code.co_filename)
    yield from _facts((code, function.__defaults__, enclosed), names, seen)
    yield from _named_facts(function.__globals__, names, seen)


def _named_facts(namespace: dict[str, Any], names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    for name in names:
        if name in namespace:
            yield name
            yield from _facts(namespace[name], names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
