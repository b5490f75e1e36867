"""What the table of a sweep calls each value of a parameter, so that different values never read alike."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.casefiles.pandapower.library import is_net, net_name
from workbench.casefiles.tables import LAYOUTS
from workbench.contingencies.contingency_list import ContingencyList
from workbench.powerflow.flow import Solved

_CHANGES_NAMED = 2
_NOUNS = {"bus": ("bus", "buses"), "gen": ("generator", "generators"), "branch": ("branch", "branches")}


def _name(value: Any) -> Any:
    if isinstance(value, Real | str):
        return value
    if is_net(value):
        return net_name(value)
    return repr(value) if isinstance(value, Solved) else str(getattr(value, "name", value))


def _identity(value: Any) -> Hashable:
    """What its name may leave out."""
    if isinstance(value, Case):
        return value.fingerprint()
    if isinstance(value, np.ndarray | pd.Series):
        return repr(value.tolist())
    return (
        value
        if isinstance(value, ContingencyList)
        else id(value)
        if is_net(value) or isinstance(value, Solved)
        else None
    )


def _table_changes(name: str, old: pd.DataFrame, new: pd.DataFrame) -> Iterator[str]:
    one, many = _NOUNS[name]
    if len(old) != len(new):
        yield f"{len(new)} {many}"
        return
    columns = defaultdict(list)  # by what has become of them
    for column in new.select_dtypes("number"):
        after = new[column].to_numpy(float)
        before = old[column].to_numpy(float) if column in old else np.full(len(old), np.nan)
        rows = np.flatnonzero((before != after) & ~(np.isnan(before) & np.isnan(after)))
        if len(rows) == 1:
            element = f"{one} {new['bus' if name == 'bus' else 'row'].iloc[rows[0]]}"
            is_out = column == "status" and after[rows[0]] == 0
            yield f"{element} out" if is_out else f"{element} {column}={after[rows[0]]:g}"
        elif len(rows):
            with np.errstate(all="ignore"):
                ratio = after[rows] / before[rows]
            factor = f" ×{ratio[0]:g}" if np.isfinite(ratio).all() and np.allclose(ratio, ratio[0]) else ""
            columns[f"{factor} at {len(rows)} {many}"].append(column)
    yield from (" and ".join(names) + change for change, names in columns.items())


def changes(old: Case, new: Case) -> str:
    """For example "branch 10 rate_a=20", or "pd and qd ×1.1 at 20 buses"."""
    found = [text for name in LAYOUTS for text in _table_changes(name, getattr(old, name), getattr(new, name))]
    settings = {"gencost": "costs", "zip_loads": "ZIP loads", "base_mva": "base"}
    found += [
        f"other {words}"
        for field, words in settings.items()
        if not np.array_equal(getattr(old, field), getattr(new, field))
    ]
    return ", ".join(found[:_CHANGES_NAMED] + ["…"] * (len(found) > _CHANGES_NAMED))


def _told_apart(name: str, values: list[Any], base: Case | None) -> list[str]:
    """For different values of one name. Cases say how they differ from the sweep's own, or else from the first."""
    names = [name] * len(values)
    if cases := [value for value in values if isinstance(value, Case)]:
        reference = base if base is not None and base.name == name else cases[0]
        edits = [changes(reference, value) if isinstance(value, Case) else "" for value in values]
        names = [f"{name} ({edit})" if edit else name for edit in edits]
    return [f"{each} #{k}" if names.count(each) > 1 else each for k, each in enumerate(names, 1)]


def value_names(values: Sequence[Any], base: Case | None) -> list[Any]:
    """Numbers and text stay as they are."""
    objects = {id(value): value for value in values}  # a sweep repeats each for every value of its other parameters
    keys = {address: (_name(value), _identity(value)) for address, value in objects.items()}
    alike: dict[str, dict[Hashable, Any]] = defaultdict(dict)
    for address, (name, identity) in keys.items():
        if isinstance(name, str):
            alike[name].setdefault(identity, objects[address])
    renamed = {
        (name, identity): new
        for name, group in alike.items()
        if len(group) > 1
        for identity, new in zip(group, _told_apart(name, list(group.values()), base), strict=True)
    }
    return [renamed.get(keys[id(value)], keys[id(value)][0]) for value in values]
