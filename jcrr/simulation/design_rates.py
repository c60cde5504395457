"""The numbers, arrays and functions of a design become rates."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from jcrr.errors import ModelError
from jcrr.formulas.steps import Variables
from jcrr.formulas.values import Frame, is_factor, level_name
from jcrr.model.links import LINKS
from jcrr.model.parameters import MOVE, SEE, Parameter
from jcrr.simulation.rates import Rate

RANGES: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "logit": ("from 0 to 1", lambda x: (x >= 0) & (x <= 1)),
    "positive": ("above 0", lambda x: (x > 0) & (x < np.inf)),
    "at least 0": ("at least 0", lambda x: (x >= 0) & (x < np.inf)),
    "real": ("finite", np.isfinite),
}
Axes = Mapping[str, int]
"""The factors of the groups and then `state`, each with its number of levels."""


def numbers(name: str, given: Any, link: str = "real") -> np.ndarray:
    try:
        if isinstance(given, str) or given is None:
            raise TypeError
        array = np.array(given, float)
    except (TypeError, ValueError):
        raise ModelError(f"A design needs numbers for `{name}`, not {given!r}.") from None
    wanted, holds = RANGES[link]
    if not (valid := holds(array)).all():
        raise ModelError(f"`{name}` must be {wanted}, not {array[~valid].flat[0]:g}.")
    return array


def spread(name: str, array: np.ndarray, axes: Axes, length: int, along: str = "interval") -> np.ndarray:
    """An array with every axis, from a number, a list over time, or an array that has them all."""
    shape = (*axes.values(), length)
    fits = array.ndim in (0, 1, len(shape)) and all(
        have in (1, wanted) for have, wanted in zip(array.shape[::-1], shape[::-1], strict=False)
    )
    if not fits:
        whole = f", or the shape {shape} for {', '.join(axes)} and {along}" if axes else ""
        raise ModelError(
            f"`{name}` has the shape {array.shape}. It needs {length} values, one for each {along}{whole}."
        )
    return np.broadcast_to(array, shape)


def rate_from(parameter: Parameter, given: Any, variables: Variables, axes: Axes) -> Rate:
    data, name, moves = variables.data, parameter.name, parameter.move_variables
    link = parameter.link if parameter.link in RANGES else "logit"  # it only says which values are valid
    if callable(given):
        names = _arguments(parameter, given, variables)
        rate = Rate(
            parameter, tuple(dict.fromkeys([*moves, *names])), partial(_call, parameter, given, names, link)
        )
    elif parameter.among is not None and not parameter.is_move:
        shares = numbers(name, given, link)
        count = len(parameter.over[-1][1])
        if shares.ndim and (shares.shape != (count,) or not np.isclose(shares.sum(), 1)):
            raise ModelError(
                f"`{name}` needs {count} shares that add up to 1, or one number for each after the first."
            )
        rate = Rate(parameter, moves, partial(indexed, np.broadcast_to(shares, count), moves))
    elif moves:
        matrices = _matrices(
            parameter, numbers(name, given, link), data.n_occasions - 1, len(data.state_names)
        )
        rate = Rate(parameter, ("time", *moves), partial(indexed, matrices, ("time", *moves)))
    else:
        array = numbers(name, given, link)
        at_end = parameter.stages == (SEE,)
        if at_end and array.shape[-1:] == (data.n_occasions,):
            array = array[..., 1:]
        by_occasion = not at_end and parameter.stages != (MOVE,)
        array = spread(
            name, array, axes, data.n_occasions - 1 + by_occasion, "occasion" if by_occasion else "interval"
        )
        array = np.insert(array, 0, 0.0, axis=-1) if at_end else array
        rate = Rate(parameter, (*axes, "time"), partial(indexed, array, (*axes, "time")))
    return rate._replace(at=partial(_with_reference, parameter, rate.at)) if parameter.among else rate


def with_time_effects(rate: Rate, effects: np.ndarray, occasions: int) -> Rate:
    """Add an effect for each interval, or each occasion that the rate has, on the logit scale."""
    by_time = (
        np.pad(effects, (occasions - len(effects), 0))
        if rate.parameter.stages == (SEE,)
        else np.append(effects, 0.0)
    )
    return with_effects(rate, "time", lambda time: by_time[time.codes])


def with_effects(rate: Rate, variable: str, effect: Callable[[Any], np.ndarray]) -> Rate:
    """Add a function of one variable, on the logit scale."""

    def at(frame: Frame, size: int) -> np.ndarray:
        values = rate.at(frame, size)
        odds = values * LINKS["positive"].inverse(effect(frame[variable]))
        return odds / (1 - values + odds)

    return Rate(rate.parameter, tuple(dict.fromkeys([*rate.variables, variable])), at)


def _arguments(owner: Parameter, function: Callable[..., Any], variables: Variables) -> tuple[str, ...]:
    name = owner.name
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        parameters = None  # type: ignore[assignment]
    if parameters is None or any(
        each.kind in (each.POSITIONAL_ONLY, each.VAR_POSITIONAL) for each in parameters
    ):
        raise ModelError(f"The function for `{name}` must name its variables, as in `lambda age: ...`.")
    names = tuple(
        each.name for each in parameters if each.default is each.empty and each.kind != each.VAR_KEYWORD
    )
    variables.check(name, names, owner.hidden_variables)
    return names


def _call(
    owner: Parameter, function: Callable[..., Any], names: tuple[str, ...], link: str, frame: Frame, size: int
) -> np.ndarray:
    name = owner.name
    arguments = {each: np.asarray(frame[each]) if is_factor(frame[each]) else frame[each] for each in names}
    try:
        values = np.broadcast_to(np.asarray(function(**arguments), float), size)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"The function for `{name}` failed: {error} It takes arrays and returns one of the same length, "
            "so write `np.where` in place of `if`."
        ) from error
    values = np.where(owner.is_reference(frame), 0.0, values) if owner.move_variables else values
    wanted, holds = RANGES[link]
    if not (valid := holds(values)).all():
        row = int(valid.argmin())
        where = ", ".join(f"{each} = {level_name(value[row])}" for each, value in arguments.items())
        raise ModelError(f"`{name}` must be {wanted}, but its function gives {values[row]:g} at ({where}).")
    return values


def indexed(array: np.ndarray, names: tuple[str, ...], frame: Frame, size: int) -> np.ndarray:
    return array[tuple(frame[name].codes for name in names)]


def _matrices(parameter: Parameter, array: np.ndarray, intervals: int, states: int) -> np.ndarray:
    name, shape = parameter.name, (intervals, states, states)
    if array.shape not in ((), shape[1:], shape):
        raise ModelError(
            f"`{name}` has the shape {array.shape}. It needs {shape[1:]}, with a row for each state, or "
            f"{shape} "
            "for a matrix in each interval."
        )
    if parameter.among and array.ndim and not np.allclose(totals := array.sum(axis=-1), 1, atol=1e-6, rtol=0):
        worst = totals.flat[np.abs(totals - 1).argmax()]
        raise ModelError(f"A row of `{name}` adds up to {worst:g}. With staying put, each must add up to 1.")
    return np.broadcast_to(array, shape)


def _with_reference(
    parameter: Parameter, moves: Callable[[Frame, int], np.ndarray], frame: Frame, size: int
) -> np.ndarray:
    """Staying put, or the first level, gets what the others leave."""
    name, stay = parameter.name, parameter.is_reference(frame).reshape(-1, len(parameter.over[-1][1]))
    values = np.where(stay, 0.0, moves(frame, size).reshape(stay.shape))
    if (totals := values.sum(axis=1, keepdims=True)).max() > 1 + 1e-6:
        what = f"moves of `{name}` from one state" if parameter.is_move else f"shares of `{name}`"
        raise ModelError(f"The {what} add up to {totals.max():g}. Lower them.")
    return np.where(stay, np.maximum(1 - totals, 0), values).ravel()


def mapping(name: str, given: Any, example: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"`{name}` is a mapping, as in `{example}`, not {given!r}.")
    return given or {}
