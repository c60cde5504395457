"""The words on a plot."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from jcrr.display import printable
from jcrr.formulas import calls
from jcrr.formulas.expressions import Expression
from jcrr.formulas.syntax import parse, written
from jcrr.formulas.values import level_name
from jcrr.model.model import Model

AS_FACTOR = ("factor", "C")


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is: a dollar would start mathtext, and an underscore hide a label."""
    text = printable(text)
    return " " * text.startswith("_") + text.replace("$", r"\$")


def short(text: str, most: int = 48) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def of_rate(model: Model, rate: str) -> str:
    parameter, unit = model.predictors[rate].parameter, model.data.time_unit
    if model.family.census is not None and parameter.among is not None:
        return f"Share of each {parameter.among}, among all the animals"
    return f"Survival per {unit.removesuffix('s')}" if parameter.compounds and unit else parameter.title


def bare(value: Any) -> str:
    exact = not isinstance(value, float) or value.is_integer()
    return short(level_name(value)) if exact else format(value, ".4g")


def of_value(name: str, value: Any) -> str:
    return f"{name} = {bare(value)}"


def of_held(name: str, value: Any, factors: Iterable[Expression]) -> str:
    """A number, with the label of the class to which it belongs."""
    labelled = [factor for factor in factors if _has_labels(factor) and factor.variables == (name,)]
    labels = [
        factor.evaluate({name: np.array([value])}, 1)[0] for factor in labelled if isinstance(value, float)
    ]
    return of_value(name, value) + "".join(f" ({short(label, 24)})" for label in labels)


def of_factor(factor: Expression) -> str:
    """The title of an axis of classes."""
    tree: Any = parse(factor.text)
    if calls.name(tree) == "bins":
        return written(calls.arguments(tree)["x"]).replace("`", "")
    return (written(tree.args[0]) if calls.name(tree) in (*AS_FACTOR, "I") else factor.text).replace("`", "")


def _has_labels(factor: Expression) -> bool:
    return factor.title != factor.text


def of_class(factor: Expression, level: Any, *, alone: bool = False) -> str:
    """A class with its variable's name, or `alone` under an axis that has the name."""
    if _has_labels(factor):
        return short(level_name(level), 24 if alone else 48)
    name = of_factor(factor)
    ends = re.fullmatch(r"[\[(](.+),(.+)\)", str(level)) if factor.text.startswith("bins(") else None
    if isinstance(level, bool | np.bool_) and not alone:
        return name if level else f"not ({name})"
    if ends is None:
        return short(level_name(level), 24) if alone else of_value(name, level)
    low, high = ends.groups()
    if low == "-inf" or high == "inf":
        return ("" if alone else f"{name} ") + (f"< {high}" if low == "-inf" else f"≥ {low}")
    return f"[{low}, {high})" if alone else f"{low} ≤ {name} < {high}"
