"""Penalised terms: smooths, tensor products and random effects. Centring and `by` are written here once."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from jcrr import limits
from jcrr.errors import ModelError, suggest
from jcrr.formulas.bases import BASES
from jcrr.formulas.bases.basis import Basis
from jcrr.formulas.expressions import Expression
from jcrr.formulas.formula import SmoothCall
from jcrr.formulas.terms import Levels, Penalty, Rows
from jcrr.formulas.values import Frame, is_factor

Sample = Callable[[Expression], np.ndarray]
"""The values of an expression from which its knots are placed."""


@dataclass(frozen=True)
class Curve:
    """The products of the margins' functions, without the constant."""

    arguments: tuple[Expression, ...]
    margins: tuple[Basis, ...]

    @property
    def weights(self) -> np.ndarray:
        """[penalty, column]: one penalty for each margin."""
        grids = np.meshgrid(*(margin.penalty for margin in self.margins), indexing="ij")
        return np.stack([grid.ravel()[1:] for grid in grids])

    @property
    def names(self) -> list[str]:
        return [str(column + 1) for column in range(self.weights.shape[1])]

    def columns(self, frame: Frame, size: int) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            each = [
                m.columns(x.numbers(frame, size)) for x, m in zip(self.arguments, self.margins, strict=True)
            ]
            return reduce(
                lambda a, b: np.einsum("ni,nj->nij", a, b).reshape(size, a.shape[1] * b.shape[1]), each
            )[:, 1:]


@dataclass(frozen=True)
class Effects:
    """An independent normal effect for each level. A level that the data lack has the mean effect, 0."""

    levels: Levels

    @property
    def weights(self) -> np.ndarray:
        return np.ones((1, len(self.levels.combinations)))

    @property
    def names(self) -> list[str]:
        return [":".join(combination) for combination in self.levels.combinations]

    def columns(self, frame: Frame, size: int) -> np.ndarray:
        return 1.0 * (self.levels.locate(frame, size)[:, None] == np.arange(len(self.levels.combinations)))


@dataclass(frozen=True)
class Smooth:
    """One curve, or one set of random effects. A factor `by` makes one of these for each level."""

    label: str
    variables: tuple[str, ...]
    shape: Curve | Effects
    centre: np.ndarray
    level: Levels | None
    multiplier: Expression | None
    penalties: tuple[Penalty, ...]

    @property
    def random(self) -> bool:
        return isinstance(self.shape, Effects)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.label}.{name}" for name in self.shape.names)

    def applies(self, frame: Frame, size: int) -> np.ndarray:
        return np.ones(size, bool) if self.level is None else self.level.locate(frame, size) == 0

    def columns(self, frame: Frame, size: int) -> np.ndarray:
        rows = np.flatnonzero(self.applies(frame, size))
        part = {name: frame[name][rows] for name in self.variables}
        columns = np.zeros((size, len(self.centre)))
        columns[rows] = self.shape.columns(part, len(rows)) - self.centre
        return columns * self.multiplier.numbers(frame, size)[:, None] if self.multiplier else columns

    def unknown(self, frame: Frame, size: int) -> np.ndarray:
        return np.zeros(size, bool)


def is_random(call: SmoothCall) -> bool:
    return call.options.get("bs") == "re"


def learn(call: SmoothCall, rows: Rows, sample: Sample) -> list[Smooth]:
    texts = [argument.text for argument in call.arguments]
    label = f"(1 | {':'.join(texts)})" if is_random(call) else f"{call.function}({', '.join(texts)})"
    frame, size = rows(call.variables)
    try:
        shape = _effects(call, frame, size) if is_random(call) else _curve(call, sample)
        width = shape.weights.shape[1]
        whole = Smooth(label, call.variables, shape, np.zeros(width), None, None, ())
        smooths = [whole]
        if call.by and is_factor(call.by.evaluate(frame, size)):
            levels = Levels.observe((call.by,), frame, size)
            smooths = [
                replace(whole, label=f"{label}:{levels.name(at)[0]}", level=Levels((call.by,), (level,)))
                for at, level in enumerate(levels.combinations)
            ]
        elif call.by:
            smooths = [replace(whole, label=f"{label}:{call.by.text}", multiplier=call.by)]
        if len(smooths) * width > limits.COLUMNS or size * width > limits.DESIGN_ENTRIES:
            raise ModelError(f"{len(smooths) * width:,} columns on {size:,} rows are too many. Lower `k`.")
        fixed = _fixed_sp(call.options.get("sp"), len(smooths), len(shape.weights))
    except ModelError as error:
        raise ModelError(f"In `{label}`: {error}") from None
    return [_finish(smooth, sp, frame, size) for smooth, sp in zip(smooths, fixed, strict=True)]


def _finish(smooth: Smooth, fixed: list[float | None], frame: Frame, size: int) -> Smooth:
    shape, centre = smooth.shape, smooth.centre
    suffixes = [""]
    if isinstance(shape, Curve):
        if len(shape.margins) > 1:
            suffixes = [f" along {argument.text}" for argument in shape.arguments]
        if all(margin.centred for margin in shape.margins):
            rows = np.flatnonzero(smooth.applies(frame, size))
            rows = rows[:: len(rows) // 50_000 + 1]
            centre = shape.columns({name: frame[name][rows] for name in smooth.variables}, len(rows)).mean(0)
    penalties = tuple(
        Penalty(smooth.label + suffix, weights, sp, smooth.random)
        for suffix, weights, sp in zip(suffixes, shape.weights, fixed, strict=True)
    )
    return replace(smooth, centre=centre, penalties=penalties)


def _effects(call: SmoothCall, frame: Frame, size: int) -> Effects:
    if extra := set(call.options) - {"bs", "sp"}:
        raise ModelError(f"a random effect has no option `{min(extra)}`. It takes `by` and `sp`.")
    return Effects(Levels.observe(call.arguments, frame, size))


def _curve(call: SmoothCall, sample: Sample) -> Curve:
    count = len(call.arguments)
    if (call.function == "s") != (count == 1) or count > 3:
        raise ModelError("`s` takes one variable, and `te` two or three.")
    options = {"k": 5.0} if count > 1 else {}
    options |= {name: value for name, value in call.options.items() if name != "sp"}
    margins = tuple(
        _margin(argument, sample(argument), {n: _share(n, v, at, count) for n, v in options.items()})
        for at, argument in enumerate(call.arguments)
    )
    if math.prod(len(margin.penalty) for margin in margins) > limits.COLUMNS:
        raise ModelError(f"it would have over {limits.COLUMNS:,} columns. Lower `k`.")
    return Curve(call.arguments, margins)


def _share(name: str, value: Any, margin: int, count: int) -> Any:
    """A tensor's option is one value for all margins, or a list with one for each."""
    if count == 1 or not isinstance(value, list):
        return value
    if len(value) != count:
        raise ModelError(f"`{name}` needs one value for each of the {count} variables.")
    return value[margin]


def _margin(argument: Expression, x: np.ndarray, options: dict[str, Any]) -> Basis:
    kind = options.pop("bs", "ps")
    if not isinstance(kind, str) or kind not in BASES:
        raise ModelError(f"there is no basis `{kind}`. {suggest(kind, [*BASES, 're'])}")
    options = {name: value for name, value in options.items() if value is not None}
    known = list(inspect.signature(BASES[kind]).parameters)[1:]
    for name in options:
        if name not in known:
            raise ModelError(
                f'`bs="{kind}"` has no option `{name}`. {suggest(name, [*known, "bs", "by", "sp"])}'
            )
    if not np.isfinite(x).all():
        raise ModelError(
            f"`{argument.text}` is not a finite number for some of the data. Change the formula."
        )
    if len(np.unique(x)) < 3:
        raise ModelError(f"`{argument.text}` has fewer than 3 distinct values. Use it as a plain term.")
    return BASES[kind](x, **options)


def _fixed_sp(given: Any, curves: int, penalties: int) -> list[list[float | None]]:
    """[curve][penalty] from one value, one for each penalty of a tensor, or one for each of all."""
    values = [given] if not isinstance(given, list) else given
    values = [item for value in values for item in (value if isinstance(value, list) else [value])]
    if not all(value is None or (isinstance(value, float) and 0 <= value < math.inf) for value in values):
        raise ModelError(f"`sp` must be numbers that are not negative, not {given!r}.")
    if len(values) not in (1, penalties, curves * penalties):
        raise ModelError(
            f"`sp` has {len(values)} values, but there are {curves * penalties} smoothing parameters. "
            "Give one value, or one for each level of `by` in the data."
        )
    values = values * (curves * penalties // len(values))
    return [values[at * penalties : (at + 1) * penalties] for at in range(curves)]
