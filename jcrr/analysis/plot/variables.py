"""The part that each variable plays in a rate, and the values that it has in the data."""

from dataclasses import dataclass
from keyword import iskeyword

import numpy as np

from jcrr.data.encounters import DEAD
from jcrr.formulas.expressions import Expression
from jcrr.formulas.linear_design import variables_of
from jcrr.formulas.smooths import Curve, Effects, Smooth
from jcrr.formulas.steps import Steps
from jcrr.formulas.terms import Parametric
from jcrr.formulas.values import Frame, is_factor, take
from jcrr.model.model import Model
from jcrr.model.predictor import Predictor, width_of

MOST_STEPS = 500_000  # a sample of this size gives ranges, medians and a rug that look the same


def named(variable: str) -> Expression:
    """Spelt as a formula's term is, so that the two are equal."""
    return Expression(variable if variable.isidentifier() and not iskeyword(variable) else f"`{variable}`")


@dataclass(frozen=True)
class Roles:
    """Random effects play no part, except in the last two."""

    variables: tuple[str, ...]
    factors: tuple[Expression, ...]
    """Those that give a smooth its curves come first."""
    by: tuple[Expression, ...]
    numbers: tuple[str, ...]
    """The variables that act as numbers. Those of smooths come first."""
    smooths: tuple[tuple[str, ...], ...]
    """The variables of each smooth."""
    random: tuple[str, ...]
    """The variables whose levels have a random effect."""
    slopes: tuple[str, ...]
    """The other variables of the random effects."""

    @classmethod
    def of(cls, predictor: Predictor) -> "Roles":
        terms = predictor.design.systematic
        by = [named(name) for name in predictor.parameter.move_variables]
        smooths = []
        factors: list[Expression] = []
        numerics: list[Expression] = []
        for term in terms:
            if isinstance(term, Parametric):
                factors += term.levels.factors
                numerics += term.numerics
            elif isinstance(term, Smooth) and isinstance(term.shape, Curve):
                by += term.level.factors if term.level else ()
                smooths.append(tuple(name for part in term.shape.arguments for name in part.variables))
                numerics += [term.multiplier] if term.multiplier else []
        numbers = [name for names in [*smooths, *(part.variables for part in numerics)] for name in names]
        effects = [term for term in predictor.design.terms if term.random]
        shapes = [
            term.shape for term in effects if isinstance(term, Smooth) and isinstance(term.shape, Effects)
        ]
        random = [name for shape in shapes for factor in shape.levels.factors for name in factor.variables]
        return cls(
            variables=tuple(predictor.variables_for(random=False)),
            factors=tuple(dict.fromkeys([*by, *factors])),
            by=tuple(dict.fromkeys(by)),
            numbers=tuple(dict.fromkeys(numbers)),
            smooths=tuple(dict.fromkeys(tuple(dict.fromkeys(names)) for names in smooths)),
            random=tuple(dict.fromkeys(random)),
            slopes=tuple(name for name in variables_of(effects) if name not in random),
        )


@dataclass(frozen=True)
class Observed:
    """The distinct cells of a rate in the data."""

    frame: Frame
    animals: np.ndarray
    """How often an animal was known to be alive in each cell. It is 0 where only lost animals could be."""

    def __len__(self) -> int:
        return len(self.animals)

    def __getitem__(self, rows: np.ndarray) -> "Observed":
        return Observed(take(self.frame, rows), self.animals[rows])

    def seen(self) -> "Observed":
        return self[self.animals > 0] if self.animals.any() else self

    def typical(self, name: str) -> int:
        """The row with a variable's median or, if its levels have no order, with its commonest level."""
        value, weights = self.frame[name], self.animals + 1e-9
        if is_factor(value) and value.categories.dtype.kind not in "iuf" and name not in ("time", "cohort"):
            return int(np.argmax(value.codes == np.bincount(value.codes, weights).argmax()))
        order = np.argsort(value.codes if is_factor(value) else value, kind="stable")
        return int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def observe(model: Model, rate: str, names: list[str], *, fixed: bool) -> Observed:
    """Without `fixed`, the cells at which the rate is fixed are left out."""
    cells, data = model.cells(rate), model.data
    cells = cells if fixed else cells.free()
    hidden = cells.hidden if "state" in cells.hidden and "state" in names else {}
    recorded_only = not hidden and set(cells.hidden) & set(names)
    steps = Steps.join(cells.known + ([] if recorded_only else cells.unknown))
    if len(steps) > MOST_STEPS:
        steps = steps[np.sort(np.random.default_rng(0).choice(len(steps), MOST_STEPS, replace=False))]
    recovered = (data.events == DEAD).any(axis=1)
    alive = recovered[steps.history] | (steps.interval <= data.last[steps.history])
    state = np.zeros(len(steps), int) if data.states is None else data.states[steps.history, steps.occasion]
    index, rows = steps.distinct([name for name in names if name not in hidden], state + 1)
    animals = np.bincount(index, alive * data.counts[steps.history], len(rows)).repeat(width_of(hidden))
    frame = steps[rows].frame(names, hidden)
    if hidden:
        animals = animals * (frame["state"].codes == state[rows].repeat(width_of(hidden)))
    known = [value.codes >= 0 if is_factor(value) else ~np.isnan(value) for value in frame.values()]
    return Observed(frame, animals)[np.all([np.ones(len(animals), bool), *known], axis=0)]
