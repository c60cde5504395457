"""What goes along a plot's axis: the user's `x`, checked, or else the variable that says most."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from jcrr.analysis.plot.variables import Roles, is_plain, named, observe
from jcrr.errors import ModelError
from jcrr.formulas.expressions import Expression
from jcrr.formulas.values import is_factor
from jcrr.model.model import Model


class Axis(NamedTuple):
    """One number for curves, two for a surface, a factor for points, or neither for a constant."""

    numbers: tuple[str, ...] = ()
    factor: Expression | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        return self.factor.variables if self.factor else self.numbers


def levels_in(model: Model, rate: str, factor: Expression) -> int:
    names = dict.fromkeys([*factor.variables, *model.predictors[rate].parameter.move_variables])
    return observe(model, rate, list(names), fixed=True).count(factor)


def choose_x(model: Model, rate: str, taken: Collection[str]) -> Any:
    """A smooth's variables, or else a number, the factor with the most levels, or a random effect's."""
    roles, moves = Roles.of(model.predictors[rate]), model.predictors[rate].parameter.move_variables
    for names in sorted(roles.smooths, key=lambda names: len(names) < 2):
        if free := [name for name in names if name not in taken]:
            return free[:2]
    numbers = [named(name) for name in roles.numbers if name not in taken]
    if graded := [number for number in numbers if levels_in(model, rate, number) > 2]:
        return graded[0].variables
    factors = [factor for factor in roles.factors if not set(factor.variables) & {*taken, *moves}]
    if factors or numbers:
        return max([*factors, *numbers], key=lambda factor: levels_in(model, rate, factor))
    return next((name for name in [*roles.random, *moves[::-1]] if name not in taken), ())


def axis_of(model: Model, rate: str, x: Any, taken: Collection[str]) -> Axis:
    """`taken` are the variables of `at`."""
    roles, moves = Roles.of(model.predictors[rate]), model.predictors[rate].parameter.move_variables
    factors = {factor.text: factor for factor in roles.factors}
    x = choose_x(model, rate, taken) if x is None else x
    if isinstance(x, Expression):
        return Axis(factor=x)
    if isinstance(x, str) and x in factors and not set(factors[x].variables) & set(taken):
        return Axis(factor=factors[x])
    names = (x,) if isinstance(x, str) else tuple(x) if isinstance(x, Sequence) else (x,)
    if not all(isinstance(name, str) for name in names) or len(names) not in {0, 1, 2} & {len({*names})}:
        raise ModelError(f"`x` is a variable's name, or two names for a surface, not {x!r}.")
    try:
        model.check_variables(rate, names)
    except ModelError as error:
        raise ModelError(str(error).replace(f"`{rate}` uses", "`x` is", 1)) from None
    if both := set(names) & set(taken):
        raise ModelError(f"`{both.pop()}` is in both `x` and `at`. Take it out of one.")
    kinds = [name for name in names if name in moves or is_factor(model.example(name))]
    if kinds and len(names) == 2:
        raise ModelError(f"A surface needs two numbers, and `{kinds[0]}` is a factor. Give `x` one name.")
    if len(names) == 1 and (kinds or names[0] in ("trap", "first") or _is_code(roles, names[0])):
        return Axis(factor=named(names[0]))
    return Axis(numbers=names)


def _is_code(roles: Roles, name: str) -> bool:
    """A number that stands for a level, so that nothing lies between its values."""
    only_random = name in roles.random and name not in roles.variables
    return only_random or any(factor.variables == (name,) and is_plain(factor) for factor in roles.factors)
