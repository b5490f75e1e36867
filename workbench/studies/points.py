"""The points of a sweep, as plain lists and dicts that every run can read."""

import math
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import fields
from itertools import product
from typing import Any

import psutil

from workbench.casefiles.pandapower.library import is_net
from workbench.contingencies.lists import Contingency
from workbench.engines.options import Options
from workbench.lumping import Lumping
from workbench.support.errors import OptionError, suggestion
from workbench.support.memory import available_memory

Point = dict[str, Any]
Points = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]

_LUMPING_DETAILS = tuple(setting.name for setting in fields(Lumping))
PARAMETERS = (
    "load_scale",
    "case",
    "contingencies",
    "warm_start",
    "label",
    *(option.name for option in fields(Options)),
    *(f"lumping.{detail}" for detail in _LUMPING_DETAILS),
)

_MOST_RUNS = 100_000  # every result stays in memory, and this many of a small grid take some 10 GB
_MOST_DRAWN = 1_000_000  # from all iterators together; beyond any list of outages that could be solved
_DRAWS_BETWEEN_CHECKS = 64  # of memory, each of which costs as much as some dozen draws


def _may_hold_iterators(value: Any) -> bool:
    is_array = hasattr(value, "shape")  # or a table
    is_plain = is_array or is_net(value) or isinstance(value, str | bytes | range | Set | Contingency)
    return isinstance(value, Iterator) or (isinstance(value, Iterable) and not is_plain)


class _Copier:
    """Copies nested values, with a list in place of each iterator, which only the first run could read."""

    def __init__(self) -> None:
        self._lists: dict[int, tuple[object, list[Any]]] = {}  # holding the iterator keeps its id from being reused
        self._drawn = 0
        self._process = psutil.Process()
        self._most_bytes = self._process.memory_info().rss + available_memory() // 2

    def copy(self, value: Any, name: str) -> Any:
        if not _may_hold_iterators(value):
            return value
        if isinstance(value, Mapping):
            return {key: self.copy(entry, name) for key, entry in value.items()}
        if isinstance(value, list):
            return [self.copy(item, name) for item in value]
        if isinstance(value, tuple):
            rebuild = getattr(value, "_make", tuple)
            return rebuild(self.copy(item, name) for item in value)
        if id(value) not in self._lists:
            self._lists[id(value)] = value, [self.copy(item, name) for item in self.draw(value, name)]
        return self._lists[id(value)][1]

    def point(self, point: Any) -> Point:
        try:
            settings = dict(point)
        except (TypeError, ValueError):
            raise OptionError(f"Each point of a sweep must be a dict of parameters, not {point!r}.") from None
        return {name: self.copy(value, name) for name, value in settings.items()}

    def values(self, values: Any, name: str) -> list[Any]:
        """The values of one parameter."""
        listed = []
        if isinstance(values, Iterator):
            listed = self.copy(values, name)
        elif isinstance(values, Iterable) and not isinstance(values, str):
            listed = [self.copy(value, name) for value in self.draw(values, name, _MOST_RUNS)]
        if not listed:
            raise OptionError(f"The sweep needs a list of values for {name}, not {values!r}.")
        return listed

    def draw(self, items: Iterable[Any], name: str, most: int = _MOST_DRAWN) -> Iterator[Any]:
        for count, item in enumerate(items, 1):
            self._drawn += 1
            if count > most or self._drawn > _MOST_DRAWN:
                limit = most if count > most else _MOST_DRAWN
                raise OptionError(f"The sweep has more than {limit:,} values for {name}. Is an iterator endless?")
            if self._drawn % _DRAWS_BETWEEN_CHECKS == 0 and self._process.memory_info().rss > self._most_bytes:
                raise OptionError(f"The values for {name} fill half of the free memory. Is an iterator endless?")
            yield item


def expand(parameters: Points, fixed: Mapping[str, Any]) -> tuple[list[Point], Point]:
    """Every combination of a dict of lists, or a list of dicts as it is; and the fixed options."""
    copier = _Copier()
    if isinstance(parameters, Mapping):
        lists = [copier.values(values, name) for name, values in parameters.items()]
        if (count := math.prod(map(len, lists))) > _MOST_RUNS:
            raise OptionError(f"The sweep has {count:,} combinations, and at most {_MOST_RUNS:,} can be run at once.")
        points = [dict(zip(parameters, values, strict=True)) for values in product(*lists)]
    elif isinstance(parameters, Iterable) and not isinstance(parameters, str):
        points = [copier.point(point) for point in copier.draw(parameters, "its points", _MOST_RUNS)]
    else:
        raise OptionError(f"A sweep takes a dict of lists or a list of dicts, not {parameters!r}.")
    if not any(points):
        raise OptionError("The sweep has no parameter to vary.")
    fixed = copier.point(fixed)
    for point in (*points, fixed):
        _check_names("sweep parameter", point, PARAMETERS)
        if isinstance(point.get("lumping"), Mapping):
            _check_names("lumping key", point["lumping"], _LUMPING_DETAILS)
    return points, fixed


def _check_names(kind: str, names: Iterable[Any], known: tuple[str, ...]) -> None:
    for name in names:
        if name not in known:
            raise OptionError(f"Unknown {kind} {name!r}.{suggestion(str(name), known)}")
