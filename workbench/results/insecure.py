"""The message of an `insecure` result: the limits that matter most, and what to try next."""

import pandas as pd

from workbench.engines.options import Options
from workbench.model.naming import FLOW_LIMITS, VOLTAGE_LIMITS
from workbench.support.display import counted

_NAMED = 3  # limits, and outages without a power flow
_UNSOLVED = {"diverged": "no power flow", "islanded": "a split grid"}
_THOUSANDTHS = {"p.u.": 1000.0, "degrees": 17.45}  # of a p.u. or radian, which weigh as much as a MW


def _leading_limits(violations: pd.DataFrame) -> str:
    """By their violation over all outages. Both ends of a branch are one limit."""
    weighed = violations.assign(
        size=violations["amount"] * violations["unit"].map(_THOUSANDTHS).fillna(1.0),
        limit=violations["limit"].replace({"flow_to": "flow_from", "interim_flow_to": "interim_flow_from"}),
    )
    limits = weighed.groupby(["limit", "element"], sort=False).agg(
        size=("size", "sum"), count=("size", "size"), worst=("contingency", "first"), words=("description", "first")
    )
    leading = limits.nlargest(_NAMED, "size")
    named = [
        f"after outage {worst}, {words}" + (f", the worst of {count:,} outages" if count > 1 else "")
        for _, count, worst, words in leading.itertuples(index=False)
    ]
    text = "; ".join(named)
    text = f"{text[0].upper()}{text[1:]}."
    if len(limits) == len(leading):
        return text
    share = leading["size"].sum() / limits["size"].sum()
    return (
        f"{text} That is {share:.0%} of all violation; `violations` has {counted(len(limits) - _NAMED, 'more limit')}."
    )


def _next_step(violations: pd.DataFrame, options: Options) -> str:
    if options.response == "held":
        return 'Try response="automatic": held generators keep their voltage at any reactive power.'
    on_voltage, on_flow = (violations["limit"].isin(names).any() for names in (VOLTAGE_LIMITS, FLOW_LIMITS))
    if on_flow and options.post_outage_rating in ("A", 1):
        return "Try an emergency rating, such as post_outage_rating=1.2."
    if on_voltage and not options.post_outage_voltage:
        return "Try emergency voltage limits, such as post_outage_voltage=0.05."
    if not options.is_priced:
        return "Try violation_price=100, which weighs the violations against cost, and wb.diagnose(result)."
    return "Try wb.diagnose(result), which says what would clear each outage."


def _largest_shortfall(outages: pd.DataFrame) -> list[str]:
    short = outages[outages["shortfall"] > 0]
    if short.empty:
        return []
    worst = short.loc[short["shortfall"].idxmax()]
    largest = ", the largest" if len(short) > 1 else ""
    return [f"Outage {worst['contingency']} has a shortfall of {worst['shortfall']:,.4g} MW plus MVAr{largest}."]


def insecure_message(violations: pd.DataFrame, outages: pd.DataFrame, options: Options, doubt: str = "") -> str:
    """`violations` are those after outages, worst first. `doubt` says why the solver stopped short of an optimum."""
    solved = violations[~violations["limit"].isin(_UNSOLVED)]
    sentences = [_leading_limits(solved)] if len(solved) else []
    for status, fate in _UNSOLVED.items():
        labels = violations.loc[violations["limit"] == status, "contingency"].tolist()
        if labels:
            listed = ", ".join(labels[:_NAMED]) + ", …" * (len(labels) > _NAMED)
            sentences.append(
                f"{counted(len(labels), 'outage')} ({listed}) {'leaves' if len(labels) == 1 else 'leave'} {fate}."
            )
    sentences += _largest_shortfall(outages)
    count = violations["contingency"].nunique()
    found = "a local optimum of cost plus penalty" if options.is_priced else "the least-violating dispatch found"
    sentences.append(f"The intact grid is within limits, but {count} of the outages are not.")
    sentences.append(doubt or f"This is {found}.")
    if not options.is_priced:
        sentences.append("The verdict is local: a distant dispatch may do better.")
    return " ".join([*sentences, _next_step(violations, options)])
