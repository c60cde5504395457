"""Each formula learns its levels and knots from the cells that the likelihood needs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np

from jcrr import limits
from jcrr.data.encounters import ALIVE
from jcrr.design import design, expressions, formula
from jcrr.design.expressions import Expression
from jcrr.design.steps import Steps, Variables
from jcrr.design.values import Frame, concatenate, is_factor, take
from jcrr.errors import ModelError
from jcrr.model.predictor import Hidden, Predictor, check_size, width_of
from jcrr.model.specification import Specification
from jcrr.model.stretch import Stretch
from jcrr.model.unobserved import Unobserved, state_pairs

ONE_BLOCK = 250_000  # entries of a dense design that cost less than gathering its terms one by one


def declare(
    specification: Specification,
    variables: Variables,
    unobserved: Unobserved | None,
    crude: Mapping[str, float],
) -> list[Predictor]:
    """The predictors, before they have a design. Their variables are known to exist."""
    declared = []
    for name, text in specification.rates.items():
        fixes = specification.fix.get(name, {})
        conditions = tuple((Expression.of(expressions.parse(when)), value) for when, value in fixes.items())
        link = specification.link.get(name, "logit")
        # These two links end at 0 or 1, so an ordinary change is a part of the room that is left.
        room = {"identity": min(crude[name], 1 - crude[name]), "log": -np.log(crude[name])}
        # Survival over a unit of many intervals is a high power, so its logit moves by many times as much.
        room |= dict.fromkeys(("logit", "cloglog"), max(1.0, room["log"] / 2) if name == "phi" else 1.0)
        declared.append(Predictor(name, text, link, conditions, unit=room.get(link, 1.0)))
    if (process := specification.process) is not None and unobserved is not None:
        spread = float(unobserved.values[unobserved.recorded].std())
        for name, (text, link, has_units, per_time) in process.all_parameters().items():
            if not isinstance(text, str) and not (isinstance(text, Real) and (link == "real" or text > 0)):
                raise ModelError(f"`{name}` must be a formula or a valid fixed value, not {text!r}.")
            unit = (spread if has_units else 1.0) / (variables.data.intervals.mean() if per_time else 1.0)
            declared.append(Predictor(name, text, link, unit=unit))
            process.refuse_own_use(name, declared[-1].mentions)
    for predictor in declared:
        variables.check(predictor.name, predictor.mentions)
    return declared


@dataclass
class Cells:
    """The cells of one predictor. `hidden` stands in at the steps of `unknown`."""

    predictor: Predictor
    known: list[Steps]
    unknown: list[Steps]
    hidden: Hidden
    _rows: dict[frozenset[str], tuple[Frame, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, predictor: Predictor, stretches: list[Stretch], unobserved: Unobserved | None) -> "Cells":
        hidden = {} if unobserved is None else {unobserved.name: unobserved.examples}
        known, unknown = [], []
        for stretch in stretches:
            if predictor.name.startswith("initial"):
                known.append(stretch.firsts)
                continue
            steps, needed, active, is_known = stretch.needs(predictor.name)
            is_known = is_known & (predictor.name != "psi")
            known += [steps[needed & active & is_known]] if predictor.name != "psi" else []
            unknown.append(steps[needed & active & ~is_known])
        return cls(
            predictor, known, unknown, state_pairs(hidden["state"]) if predictor.name == "psi" else hidden
        )

    @property
    def variables(self) -> Variables:
        return (self.known + self.unknown)[0].variables

    def free(self) -> "Cells":
        """Without the steps at which the rate is fixed."""
        if not self.predictor.fixes:
            return self

        def keep(parts: list[Steps], hidden: Hidden) -> list[Steps]:
            return [steps[np.isnan(self.predictor.fixed_at(steps, hidden)).any(axis=1)] for steps in parts]

        return Cells(self.predictor, keep(self.known, {}), keep(self.unknown, self.hidden), self.hidden)

    def frame(self, names: Iterable[str], most: int | None = None) -> tuple[dict, int]:
        """The distinct values of some variables; with `most`, an even selection of about that many."""
        names = list(dict.fromkeys(names))
        sources: list[tuple[list[Steps], Hidden]] = [(self.known + self.unknown, {})]
        if set(names) & set(self.hidden):
            sources = [(self.known, {}), (self.unknown, self.hidden)]
        frames, size = [], 0
        for parts, hidden in sources:
            if not parts:
                continue
            known = [name for name in names if name not in hidden]
            parts = parts if most is None else parts[:8]
            steps = Steps.join([part[part.distinct(known)[1]] for part in parts])
            rows = steps.distinct(known)[1]
            steps = steps[rows if most is None else rows[:: len(rows) * width_of(hidden) // most + 1]]
            steps.require(self.predictor.name, known)
            frames.append(steps.frame(names, hidden))
            size += len(steps) * width_of(hidden)
        return concatenate(frames), size

    def rows(self, names: Iterable[str], most: int | None = None) -> tuple[Frame, int]:
        """`frame`, without the hidden values at which the rate is fixed."""
        key = frozenset(names := list(names))
        if most is not None or key not in self._rows:
            tied = (
                self.predictor.fix_variables if set(self.hidden) & set(self.predictor.fix_variables) else ()
            )
            frame, size = self.frame([*names, *tied], most)
            if tied:
                free = np.flatnonzero(np.isnan(self.predictor.fixed(frame, size)))
                frame, size = take(frame, free), len(free)
            if most is not None:
                return frame, size
            self._rows[key] = frame, size
        return self._rows[key]

    def sample(self, expression: Expression) -> np.ndarray:
        """An animal's own covariate counts each of its recorded values once, needed or not."""
        values = expression.numbers(*self.rows(expression.variables))
        variables = self.variables
        if not all(map(variables.is_individual, expression.variables)):
            return values
        history, occasion = np.nonzero(variables.data.events == ALIVE)
        caught = Steps(variables, history, occasion)
        caught = caught[caught.distinct(expression.variables)[1]]
        frame = caught.frame(expression.variables)
        if any(map(is_factor, frame.values())):
            return values
        others = expression.numbers(frame, len(caught))
        return np.unique(np.concatenate([values, others[np.isfinite(others)]]))


def learn(declared: list[Predictor], cells: Mapping[str, Cells], width: int) -> dict[str, Predictor]:
    """Give each predictor its design, its place among the coefficients, and its groups of terms."""
    predictors, offset = {}, 0
    for predictor in declared:
        _check_fixes(predictor, cells[predictor.name])
        predictor = replace(predictor, offset=offset)
        free = cells[predictor.name].free()
        if isinstance(predictor.formula, str) and free.rows(())[1]:
            for name in formula.parse(predictor.formula).variables:
                free.rows(
                    [name]
                )  # a missing value is the data's fault, so it is reported before the formula's
            try:
                learnt = design.learn(formula.parse(predictor.formula), free.rows, free.sample)
            except ModelError as error:
                raise ModelError(f"In `{predictor.name}`: {error}") from None
            predictor = replace(predictor, design=learnt)
            predictor = replace(predictor, groups=_group(predictor, free, width))
        predictors[predictor.name], offset = predictor, predictor.columns.stop
    if offset > limits.COLUMNS:
        raise ModelError(
            f"The model has {offset:,} coefficients, and the limit is {limits.COLUMNS:,}. Simplify it."
        )
    return predictors


def _check_fixes(predictor: Predictor, cells: Cells) -> None:
    if not predictor.fixes:
        return
    # A condition that meets only unsampled occasions asks for what is already so.
    everything = Cells(
        predictor, cells.known + _unsampled(cells.variables, predictor.name), cells.unknown, cells.hidden
    )
    for condition, value in predictor.fixes:
        by_state = "state" in predictor.fix_variables  # an animal has no known state at an unsampled occasion
        frame, size = (everything if value == 0 and not by_state else cells).frame(predictor.fix_variables)
        if not predictor.meets(condition, frame, size).any():
            hint = {
                "p": "`p` belongs to the sampled occasions after the first",
                "psi": "Fix the moves, which leave the chance of staying put",
            }.get(predictor.name, f"`{predictor.name}` takes its variables from the start of an interval")
            raise ModelError(
                f"`fix` has `{condition.text}`, which holds in no cell of `{predictor.name}`. {hint}."
            )


def _unsampled(variables: Variables, rate: str) -> list[Steps]:
    data = variables.data
    if rate not in ("p", "r"):
        return []
    interval = np.flatnonzero((data.unsampled if rate == "p" else data.unsearched)[:, 1:].all(axis=0))
    return [Steps(variables, np.full(len(interval), data.first.argmin()), interval, at_end=rate == "p")]


def _group(predictor: Predictor, cells: Cells, width: int) -> tuple[tuple[int, ...], ...]:
    terms = predictor.design.terms
    present = [at for at, term in enumerate(terms) if term.names]
    names = [name for name in predictor.design.variables if name not in cells.hidden]
    spread = width if len(names) < len(predictor.design.variables) else 1
    sizes = [len(part[0].distinct(names)[1]) for part in (cells.known, cells.unknown) if part]
    if spread > 1:
        sizes = [*map(len, cells.known[:1]), sizes[-1] * spread]
    if max(sizes) * len(predictor.design.names) <= ONE_BLOCK:
        return (tuple(present),) if present else ()
    # A term joins the first whose variables include its own.
    groups: dict[frozenset[str], list[int]] = {}
    for at in sorted(present, key=lambda at: -len(terms[at].variables)):
        own = frozenset(terms[at].variables)
        groups.setdefault(next((key for key in groups if own <= key), own), []).append(at)
    for key, group in groups.items():
        check_size(predictor, cells.rows(key)[1], sum(len(terms[at].names) for at in group))
    return tuple(tuple(sorted(group)) for group in groups.values())
