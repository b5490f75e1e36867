"""Quantities of a grid, from which to build an objective, a constraint or a gradient.

    tie = pf(8) + pf(51) - pt(96)
    solve(case, objective=cost() + 20 * losses(), constraints={"tie": tie <= 209})

Buses go by number, and generators and branches by row. The units are MW, MVAr, p.u., degrees and $/h. Terms can be
added, multiplied by numbers and, for an objective, squared. They belong to no case until they are used.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count, islice
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np

from workbench.support.errors import OptionError

__all__ = ["Constraint", "Term", "cost", "losses", "pf", "pg", "pt", "qf", "qg", "qt", "va", "vm"]

# For each quantity, the table that its element is in, and its unit.
QUANTITIES = {
    **dict.fromkeys(("pf", "pt"), ("branch", "MW")),
    **dict.fromkeys(("qf", "qt"), ("branch", "MVAr")),
    "pg": ("gen", "MW"),
    "qg": ("gen", "MVAr"),
    "vm": ("bus", "p.u."),
    "va": ("bus", "degrees"),
    "losses": ("", "MW"),
    "cost": ("", "$/h"),
}
COST = ("cost", 0)
_SHOWN = 6  # parts of a sum, in its text
_serials = count()


def _number(value: Any, role: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise OptionError(f"{role} must be a finite number, not {value!r:.60}.")
    return float(value)


def _key(quantity: Any, element: Any) -> tuple[str, int]:
    if not isinstance(quantity, str) or quantity not in QUANTITIES:
        raise OptionError(f"Unknown quantity {quantity!r:.60}. Known: {', '.join(QUANTITIES)}.")
    number = float(element) if isinstance(element, Real) and not isinstance(element, bool) else math.nan
    if not (number.is_integer() and abs(number) < 2**53):
        wanted = "a bus's number" if QUANTITIES[quantity][0] == "bus" else "a row, which counts from 1"
        raise OptionError(f"{quantity} takes {wanted}, not {element!r:.60}.")
    return quantity, int(number)


def term_name(quantity: str, element: int) -> str:
    return f"{quantity}({element if QUANTITIES[quantity][0] else ''})"


class Form(NamedTuple):
    """A term multiplied out: constant + Σ factor·quantity + Σ weight·form², where each squared form is linear."""

    factors: dict[tuple[str, int], float]  # by quantity and element
    constant: float = 0.0
    squares: tuple[tuple[float, "Form"], ...] = ()

    @property
    def is_linear(self) -> bool:
        return not self.squares and COST not in self.factors

    def to_data(self) -> dict[str, Any]:
        return {
            "terms": [[*key, factor] for key, factor in self.factors.items()],
            "constant": self.constant,
            "squares": [[weight, form.to_data()] for weight, form in self.squares],
        }

    @classmethod
    def of_data(cls, data: Mapping[str, Any]) -> "Form":
        factors: dict[tuple[str, int], float] = defaultdict(float)
        for quantity, element, factor in data["terms"]:
            factors[_key(quantity, element)] += _number(factor, "A factor")
        squares = tuple((_number(weight, "A weight"), cls.of_data(form)) for weight, form in data.get("squares", ()))
        if not all(form.is_linear for _, form in squares):
            raise OptionError("Only a linear term can be squared.")
        return cls(dict(factors), _number(data.get("constant", 0.0), "A constant"), squares)

    def __str__(self) -> str:
        parts = [(factor, term_name(*key)) for key, factor in islice(self.factors.items(), _SHOWN)]
        parts += [(weight, f"({form})**2") for weight, form in self.squares[: _SHOWN - len(parts)]]
        if len(self.factors) + len(self.squares) > _SHOWN:
            parts.append((1.0, "…"))
        if self.constant:
            parts.append((math.copysign(1, self.constant), f"{abs(self.constant):g}"))
        text = ""
        for factor, name in parts:
            text += (" - " if factor < 0 else " + ") + ("" if abs(factor) == 1 else f"{abs(factor):g}*") + name
        return text.removeprefix(" + ").strip() or "0"


class Term:
    """A sum only notes its parts, and is multiplied out once, when it is used. So `sum` takes linear time."""

    __slots__ = ("_form", "_parts", "_serial")
    __array_ufunc__ = None  # NumPy then leaves `number * term` to us

    def __init__(self, form: Form | None, *parts: tuple[float, "Term"]) -> None:
        self._form, self._parts, self._serial = form, parts, next(_serials)

    @property
    def form(self) -> Form:
        if self._form is None:
            self._form = self._multiplied_out()
        return self._form

    def _multiplied_out(self) -> Form:
        """Later terms first, so that one which is used many times has its whole weight when its turn comes."""
        weights, waiting, leaves = {self._serial: 1.0}, [(-self._serial, self)], []
        while waiting:
            _, term = heapq.heappop(waiting)
            weight = weights[term._serial]
            if term._form is not None:
                leaves.append((weight, term._form))
                continue
            for factor, part in term._parts:
                if part._serial not in weights:
                    heapq.heappush(waiting, (-part._serial, part))
                weights[part._serial] = weights.get(part._serial, 0.0) + weight * factor
        factors: dict[tuple[str, int], float] = defaultdict(float)
        squares: list[tuple[float, Form]] = []
        for weight, form in reversed(leaves):
            for key, factor in form.factors.items():
                factors[key] += weight * factor
            squares += [(weight * own, squared) for own, squared in form.squares if weight]
        constant = sum(weight * form.constant for weight, form in leaves)
        return Form({key: factor for key, factor in factors.items() if factor}, constant, tuple(squares))

    def __add__(self, other: "Term | float") -> "Term":
        return Term(None, (1.0, self), (1.0, _as_term(other)))

    __radd__ = __add__

    def __sub__(self, other: "Term | float") -> "Term":
        return Term(None, (1.0, self), (-1.0, _as_term(other)))

    def __rsub__(self, other: float) -> "Term":
        return -self + other

    def __neg__(self) -> "Term":
        return Term(None, (-1.0, self))

    def __pos__(self) -> "Term":
        return self

    def __mul__(self, other: "Term | float") -> "Term":
        if other is self:
            return self**2
        if isinstance(other, Term):
            raise OptionError(
                f"The product of {self} and {other} is not supported. A term can be multiplied by a number, and a "
                "linear one can be squared: a·b is ((a + b)**2 - (a - b)**2) / 4."
            )
        return Term(None, (_number(other, "A term's factor"), self))

    __rmul__ = __mul__

    def __truediv__(self, other: float) -> "Term":
        if isinstance(other, Term) or not _number(other, "A term's divisor"):
            raise OptionError(f"A term can only be divided by a number other than 0, not by {other}.")
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> NoReturn:
        raise OptionError(f"Dividing by the term {self} is not supported.")

    def __abs__(self) -> NoReturn:
        raise OptionError(f"abs({self}) is not supported. Use .between(-limit, limit) in a constraint, or a square.")

    def __pow__(self, power: int) -> "Term":
        if isinstance(power, Term) or power not in (1, 2):
            raise OptionError(f"The power {power!r} is not supported: a term can only be squared.")
        if power == 1:
            return self
        if not self.form.is_linear:
            raise OptionError(f"Only a linear term can be squared, and {self} is not linear.")
        return Term(Form({}, 0.0, ((1.0, self.form),)))

    def between(self, lower: float, upper: float) -> "Constraint":
        return Constraint(self.form, lower, upper)

    def _against(self, other: Any, has_lower: bool, has_upper: bool) -> "Constraint":
        form, bound = ((self - other).form, 0.0) if isinstance(other, Term) else (self.form, other)
        return Constraint(form, bound if has_lower else -math.inf, bound if has_upper else math.inf)

    def __le__(self, other: "Term | float") -> "Constraint":
        return self._against(other, False, True)

    def __ge__(self, other: "Term | float") -> "Constraint":
        return self._against(other, True, False)

    def __eq__(self, other: Any) -> Any:
        return self._against(other, True, True) if isinstance(other, Term | int | float | np.number) else NotImplemented

    def __lt__(self, other: object) -> NoReturn:
        raise OptionError("A constraint takes <=, >= or ==, since an optimum may lie on its limit.")

    __gt__ = __lt__
    __hash__ = object.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        return Term, (self.form,)

    def __repr__(self) -> str:
        return str(self.form)


def _as_term(value: Any) -> Term:
    return value if isinstance(value, Term) else Term(Form({}, _number(value, "What is added to a term")))


@dataclass(frozen=True, repr=False)
class Constraint:
    """lower ≤ term ≤ upper, as comparing a linear term gives it. It holds in the intact grid."""

    form: Form
    lower: float
    upper: float
    holds_after_outages: bool = False

    def __post_init__(self) -> None:
        if not self.form.is_linear:
            raise OptionError(
                f"A constraint must be linear, and {self.form} is not. Cost and squares belong in the objective."
            )
        for side, none in (("lower", -math.inf), ("upper", math.inf)):
            bound = getattr(self, side)
            is_none = isinstance(bound, Real) and bound == none
            object.__setattr__(self, side, none if is_none else _number(bound, f"A constraint's {side} limit"))
        if self.lower > self.upper:
            raise OptionError(f"The lower limit {self.lower:g} of {self.form} is above its upper limit {self.upper:g}.")

    def after_outages(self) -> "Constraint":
        """The same constraint, to hold after every outage too."""
        return replace(self, holds_after_outages=True)

    def to_data(self) -> dict[str, Any]:
        limits = {side: bound for side in ("lower", "upper") if math.isfinite(bound := getattr(self, side))}
        return self.form.to_data() | limits | {"after_outages": self.holds_after_outages}

    def __bool__(self) -> NoReturn:
        raise OptionError("A constraint is neither true nor false. For two limits, write term.between(lower, upper).")

    def __repr__(self) -> str:
        lower = f"{self.lower:g} <= " * math.isfinite(self.lower)
        upper = f" <= {self.upper:g}" * math.isfinite(self.upper)
        return f"{lower}{self.form}{upper}" + " (also after outages)" * self.holds_after_outages


def _quantity(name: str, element: Any = 0) -> Term:
    return Term(Form({_key(name, element): 1.0}))


def pf(row: int) -> Term:
    """The MW that enter this branch at its from bus."""
    return _quantity("pf", row)


def qf(row: int) -> Term:
    """The MVAr that enter this branch at its from bus."""
    return _quantity("qf", row)


def pt(row: int) -> Term:
    """The MW that enter this branch at its to bus."""
    return _quantity("pt", row)


def qt(row: int) -> Term:
    """The MVAr that enter this branch at its to bus."""
    return _quantity("qt", row)


def pg(row: int) -> Term:
    """This generator's MW."""
    return _quantity("pg", row)


def qg(row: int) -> Term:
    """This generator's MVAr."""
    return _quantity("qg", row)


def vm(bus: int) -> Term:
    """This bus's voltage in p.u."""
    return _quantity("vm", bus)


def va(bus: int) -> Term:
    """This bus's angle in degrees, with the reference bus at its angle in the file."""
    return _quantity("va", bus)


def losses() -> Term:
    """The MW that all branches lose."""
    return _quantity("losses")


def cost() -> Term:
    """The cost of generation in $/h."""
    return _quantity("cost")


def as_form(given: Any, role: str) -> Form:
    """From a term, the name "cost" or "losses", or the data that a result keeps."""
    if isinstance(given, Term):
        return given.form
    if isinstance(given, str) and given in ("cost", "losses"):
        return _quantity(given).form
    if isinstance(given, Mapping):
        try:
            return Form.of_data(given)
        except OptionError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError):
            pass
    raise OptionError(f"{role} must be 'cost', 'losses' or a term from workbench.terms, not {given!r:.80}.")


def as_constraint(given: Any, name: str) -> Constraint:
    """From itself, or from the data that a result keeps."""
    if isinstance(given, Constraint):
        return given
    if not isinstance(given, Mapping):
        raise OptionError(f"The constraint {name!r} must compare a term, as in t.pf(8) <= 200, and is {given!r:.80}.")
    limits = given.get("lower", -math.inf), given.get("upper", math.inf)
    return Constraint(as_form(given, f"The constraint {name!r}"), *limits, bool(given.get("after_outages")))
