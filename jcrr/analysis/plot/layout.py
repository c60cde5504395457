"""What a plot shows: its axis, a series for each class, and the values at which all else is held."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from jcrr.analysis.plot import wording
from jcrr.analysis.plot.variables import Observed, Roles, named, observe
from jcrr.errors import ModelError, suggest
from jcrr.formulas.expressions import Expression
from jcrr.formulas.values import Frame, as_factor, distinct, is_factor, level_name, level_names, members
from jcrr.model.model import Model

MOST_SERIES = 8  # further factors are held at one level
MOST_CURVES = 36  # the same, for the factors that a smooth's `by` or a move asks for
CURVE_POINTS, SURFACE_POINTS = 201, 61
NO_LEVEL = "\0"  # a level that the data lack has a random effect of 0


@dataclass(frozen=True)
class Series:
    """One curve, one set of points or one surface."""

    names: tuple[str, ...]
    """What tells it from the others."""
    cells: pd.DataFrame
    rug: np.ndarray
    """[value, number]: its class's own data."""
    levels: list[Any] = field(default_factory=list)
    """On an axis of classes, that of each cell."""
    piece: np.ndarray | None = None
    """Where the rate jumps along x, the number of each cell's piece of the curve."""


class Layout:
    """`numbers` are the variables along the axes. Without them, `factor` is, or else nothing."""

    def __init__(self, model: Model, rate: str, x: Any, at: Any) -> None:
        if rate not in model.predictors:
            raise ModelError(f"The model has no rate `{rate}`. {suggest(rate, model.predictors)}")
        self.model = model
        self.rate = rate
        self.roles = Roles.of(model.predictors[rate])
        self._moves = model.predictors[rate].parameter.move_variables
        self.at = self._check_at(at)
        self.numbers, self.factor = self._axis(self._choose_x() if x is None else x)
        self.along = self.factor.variables if self.factor else self.numbers
        self.random = self.factor is not None and bool(set(self.along) & set(self.roles.random))
        if self.random:
            self.roles = replace(
                self.roles, variables=tuple(dict.fromkeys(self.roles.variables + self.roles.slopes))
            )
        self.following = [name for name in self.roles.variables if self._follows(name)]
        fixed = set(self.along) & set(model.predictors[rate].fix_variables)
        names = list(dict.fromkeys([*self.roles.variables, *self.along, *self.at]))
        self.data = observe(model, rate, names, fixed=bool(fixed) or not model.predictors[rate].design.names)
        if not len(self.data):
            raise ModelError(f"`{rate}` has no cell in these data, so there is nothing to plot.")
        self.at = {name: [self._like(name, v) for v in values] for name, values in self.at.items()}
        self.classes, self.held = self._divide()
        self.series = [series for values in product(*self.at.values()) for series in self._series(values)]

    @property
    def statement(self) -> str:
        """The values at which the other variables are held."""
        held = {**self.held, **{name: values[0] for name, values in self.at.items() if len(values) == 1}}
        parts = [wording.of_value(name, value) for name, value in held.items()]
        shown = {*self.along, *self.roles.variables} if self.random else ()
        left = [name for name in self.roles.random if name not in shown]
        return "; ".join(
            ["at " + ", ".join(parts)] * bool(parts) + [f"no random effect of {', '.join(left)}"] * bool(left)
        )

    def _check_at(self, at: Any) -> dict[str, list[Any]]:
        if at is not None and not isinstance(at, Mapping):
            raise ModelError(f'`at` maps variables to values, as in `at={{"sex": "female"}}`, not {at!r}.')
        known = [*self.roles.variables, *self.model.predictors[self.rate].fix_variables]
        for name, values in (at or {}).items():
            if name not in known:
                raise ModelError(
                    f"`at` names `{name}`, which no curve of `{self.rate}` uses. {suggest(name, known)}"
                )
            if not 0 < np.size(values) <= MOST_CURVES:
                raise ModelError(f"`at` takes from 1 to {MOST_CURVES} values of `{name}`.")
        return {name: np.ravel(np.array(values, object)).tolist() for name, values in (at or {}).items()}

    def _like(self, name: str, given: Any) -> Any:
        value = self.data.frame[name]
        if is_factor(value):
            if (text := level_name(given)) not in (names := level_names(value)):
                raise ModelError(f"`at`: `{name}` has no level `{text}`. {suggest(text, names)}")
            return value.categories[names.index(text)]
        try:
            if math.isfinite(number := float(given)):
                return number
        except (TypeError, ValueError):
            pass
        raise ModelError(f"`at`: `{name}` is a number in the data, so it cannot be {given!r}.")

    def _size(self, factor: Expression) -> int:
        data = observe(
            self.model, self.rate, list(dict.fromkeys([*factor.variables, *self._moves])), fixed=True
        )
        return len(_classes([factor], data))

    def _choose_x(self) -> Any:
        """A smooth's variables, or else a number, the factor with the most levels, or a random effect's."""
        roles, taken = self.roles, set(self.at)
        for names in sorted(roles.smooths, key=lambda names: len(names) < 2):
            if free := [name for name in names if name not in taken]:
                return free[:2]
        numbers = [named(name) for name in roles.numbers if name not in taken]
        if graded := [number for number in numbers if self._size(number) > 2]:
            return graded[0].variables
        factors = [factor for factor in roles.factors if not set(factor.variables) & {*taken, *self._moves}]
        if factors or numbers:
            return max([*factors, *numbers], key=self._size)
        return next((name for name in [*roles.random, *self._moves[::-1]] if name not in taken), ())

    def _axis(self, x: Any) -> tuple[tuple[str, ...], Expression | None]:
        factors = {factor.text: factor for factor in self.roles.factors}
        if isinstance(x, Expression):
            return (), x
        if isinstance(x, str) and x in factors and not set(factors[x].variables) & set(self.at):
            return (), factors[x]
        names = (x,) if isinstance(x, str) else tuple(x) if isinstance(x, Sequence) else (x,)
        if not all(isinstance(name, str) for name in names) or len(names) not in {0, 1, 2} & {len({*names})}:
            raise ModelError(f"`x` is a variable's name, or two names for a surface, not {x!r}.")
        try:
            self.model.variables.check(self.rate, names, self._moves)
        except ModelError as error:
            raise ModelError(str(error).replace(f"`{self.rate}` uses", "`x` is", 1)) from None
        if both := set(names) & set(self.at):
            raise ModelError(f"`{both.pop()}` is in both `x` and `at`. Take it out of one.")
        kinds = [name for name in names if name in self._moves or is_factor(self.model.example(name))]
        if kinds and len(names) == 2:
            raise ModelError(f"A surface needs two numbers, and `{kinds[0]}` is a factor. Give `x` one name.")
        if len(names) == 1 and (kinds or names[0] in ("trap", "first") or self._is_code(names[0])):
            return (), named(names[0])
        return names, None

    def _is_code(self, name: str) -> bool:
        """A number that stands for a level, so that nothing lies between its values."""
        coded = {f"{function}({text})" for function in ("factor", "C") for text in (name, f"`{name}`")}
        only_random = name in self.roles.random and name not in self.roles.variables
        return only_random or any(factor.text in coded for factor in self.roles.factors)

    def _follows(self, name: str) -> bool:
        """On an axis of occasions, the weather is that of each occasion."""
        if name in self.along or name in self.at or self.factor is None:
            return name in self.along
        weather = self.model.variables.covariates.get(name) == "environment"
        twins = {"Time": "time", "Age": "age", "Cohort": "cohort"}
        return ("time" if weather else twins.get(name)) in self.along

    def _divide(self) -> tuple[list[Expression], dict[str, Any]]:
        """The factors that have a series for each class, and the typical value of every other variable."""
        settled, data = {*self.following, *self.at}, self.data
        switches = [named(name) for name in self.roles.numbers if len(pd.unique(data.frame[name])) <= 2]
        open_ = [f for f in dict.fromkeys([*self.roles.factors, *switches]) if set(f.variables) - settled]
        classes: list[Expression] = []
        for factor in sorted(open_, key=lambda f: (f not in self.roles.by, len(_classes([f], data)))):
            count = len(_classes([*classes, factor], data)) * math.prod(map(len, self.at.values()))
            if count <= (MOST_CURVES if factor in self.roles.by else MOST_SERIES):
                classes.append(factor)
        settled |= {name for factor in classes for name in factor.variables}
        others = [name for name in self.roles.variables if name not in settled]
        return classes, {name: data.frame[name][data.typical(name)] for name in others}

    def _series(self, values: tuple[Any, ...]) -> Iterator[Series]:
        at = dict(zip(self.at, values, strict=True))
        listed = [wording.of_value(name, value) for name, value in at.items() if len(self.at[name]) > 1]
        data, given = self._matching(at), {**self.held, **at}
        own = [name for name in self.roles.variables if name not in {*given, *self.following}]
        for levels, rows in _classes(self.classes, data):
            part = data[rows]
            names = list(map(wording.of_class, self.classes, levels))
            row = part.typical(own[0]) if own else 0
            cell = {name: part.frame[name][row] for name in own}
            stated = [wording.of_value(name, cell[name]) for name in own if name in self.roles.numbers]
            names = list(dict.fromkeys([*names, *stated, *listed]))
            draw = self._curve if self.numbers else self._points
            yield draw(tuple(names), part, {**given, **cell})

    def _matching(self, at: dict[str, Any]) -> Observed:
        """The data of the classes to which the values of `at` belong."""
        data = self.data
        for factor in self.roles.factors:
            if set(factor.variables) <= set(at):
                frame = {name: _column([at[name]], data.frame[name]) for name in factor.variables}
                level = as_factor(factor.evaluate(frame, 1))[0]
                same = np.asarray(as_factor(factor.evaluate(data.frame, len(data))), object) == level
                data = data[same] if same.any() else data
        return data

    def _points(self, names: tuple[str, ...], part: Observed, cell: dict[str, Any]) -> Series:
        found = _classes([self.factor] if self.factor else [], part)
        rows = [rows[part[rows].typical(self.along[0])] if self.along else 0 for _, rows in found]
        columns = {name: np.asarray(part.frame[name][rows]) for name in [*self.following, *self.along]}
        absent = {name: self._absent(name) for name in self.roles.random if self.random}
        cells = pd.DataFrame({**absent, **cell, **columns}, index=range(len(rows)))
        return Series(names, cells, np.zeros((0, 1)), [(*levels, "")[0] for levels, _ in found])

    def _absent(self, name: str) -> Any:
        return NO_LEVEL if is_factor(self.model.example(name)) else np.pi * 1e15

    def _curve(self, names: tuple[str, ...], part: Observed, cell: dict[str, Any]) -> Series:
        if any(self.model.variables.is_individual(name) or name == "Age" for name in self.numbers):
            part = part.seen()
        rug = np.unique(np.column_stack([part.frame[name] for name in self.numbers]), axis=0)
        points = CURVE_POINTS if len(self.numbers) == 1 else SURFACE_POINTS
        axes = np.meshgrid(*(np.unique(np.linspace(x.min(), x.max(), points)) for x in rug.T))
        columns = {name: axis.ravel() for name, axis in zip(self.numbers, axes, strict=True)}
        cells = pd.DataFrame({**cell, **columns})
        frame: Frame = {name: _column(cells[name], self.data.frame[name]) for name in cells}
        jumps = [as_factor(f.evaluate(frame, len(cells))).codes + 1 for f in self.roles.factors]
        return Series(names, cells, rug, piece=distinct(jumps, len(cells))[0])

    def levels(self) -> list[Any]:
        """The classes along the axis, in order."""
        return [(*levels, "")[0] for levels, _ in _classes([self.factor] if self.factor else [], self.data)]


def _column(values: Any, like: Any) -> Any:
    return pd.Categorical(values, dtype=like.dtype) if is_factor(like) else np.asarray(values, float)


def _classes(factors: list[Expression], data: Observed) -> list[tuple[tuple[Any, ...], np.ndarray]]:
    """Each combination of levels that the data have, in order, with its rows."""
    values = [as_factor(factor.evaluate(data.frame, len(data))) for factor in factors]
    index, first = distinct([value.codes.astype(int) + 1 for value in values], len(data))
    groups = members(index)
    order = np.lexsort([first, *(value.codes[first] for value in values[::-1])])
    return [(tuple(value[first[at]] for value in values), groups[at]) for at in order]
