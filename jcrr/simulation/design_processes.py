"""The processes of a design, whose parameters are true values and no formulas."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jcrr.data.encounters import Encounters
from jcrr.errors import ModelError
from jcrr.formulas.steps import Variables
from jcrr.model.families.family import BoundFamily
from jcrr.model.parameters import Parameter
from jcrr.model.processes.base import AnyProcess
from jcrr.model.processes.lifelong import Lifelong, LifelongProcess
from jcrr.model.processes.process import Process
from jcrr.model.processes.trait import Trait
from jcrr.simulation.design_rates import Axes, rate_from
from jcrr.simulation.rates import Rate


def with_traits(data: Encounters, processes: tuple[AnyProcess, ...]) -> Encounters:
    """A trait that is no covariate of the design gets a column of the right kind, whose values are yet to be
    drawn.
    """
    size = len(data.counts)
    for each in (each for each in processes if isinstance(each, Trait)):
        is_stated = any(part is not None for part in (each.pi, each.mean, each.sd))
        if (each.name in data.static) == is_stated or (
            each.pi is not None and not isinstance(each.pi, Mapping)
        ):
            raise ModelError(
                f"A design takes the values of `{each.name}` from one place: its `groups` or "
                f"`covariates`, or else the "
                '`Trait`, as in `pi={"f": 0.6, "m": 0.4}` or `mean=20, sd=2`.'
            )
        if is_stated:
            column = (
                np.arange(float(size))
                if each.pi is None
                else pd.Categorical.from_codes(np.zeros(size, int), list(each.pi))
            )
            data = replace(data, static=data.static.assign(**{each.name: column}))
    return data


def to_be_drawn(data: Encounters, processes: tuple[AnyProcess, ...]) -> list[Lifelong]:
    def is_given(each: AnyProcess) -> bool:
        return isinstance(each, Trait) and each.pi is None and each.mean is None and each.sd is None

    return [
        each.bound(data) for each in processes if isinstance(each, LifelongProcess) and not is_given(each)
    ]


def variables_with(data: Encounters, lifelong: list[Lifelong]) -> Variables:
    """Those that a design's functions may take."""
    columns = {each.name: each.values(None)[0][np.zeros(len(data.counts), int)] for each in lifelong}
    return Variables(replace(data, static=data.static.assign(**columns)))


def lifelong_rates(lifelong: list[Lifelong], variables: Variables, axes: Axes) -> dict[str, Rate]:
    rates = {}
    for each in lifelong:
        for parameter in each.parameters:
            given: Any = parameter.formula
            if each.levels and isinstance(given, Mapping):
                given = list(given.values())
            elif each.levels and isinstance(given, str) and given == "~ 1":
                given = 1 / len(each.levels)
            # Its own variable is a column here, and no built-in one.
            own = Variables(replace(variables.data, static=variables.data.static.drop(columns=each.name)))
            rates[parameter.name] = true_rate(parameter, given, own, axes)
    return rates


def covariate_rates(
    process: Process, initial_sd: Any, family: BoundFamily, variables: Variables, axes: Axes
) -> dict[str, Rate]:
    if process.initial is None or initial_sd is None:
        raise ModelError(
            f"A design needs the mean and SD of `{process.name}` at first capture. Give the process an "
            "`initial`, and the design an `initial_sd`."
        )
    rates = {}
    for name, parameter in process.all_parameters().items():
        given = initial_sd if name == process.named("initial_sd") else parameter.formula
        rate = true_rate(replace(parameter, over=family.axes), given, variables, axes)
        process.refuse_own_use(name, rate.variables)
        rates[name] = rate._replace(parameter=family.widened(parameter, rate.variables))
    return rates


def true_rate(parameter: Parameter, given: Any, variables: Variables, axes: Axes) -> Rate:
    if isinstance(given, str):
        raise ModelError(
            f"A design needs the process's `{parameter.name}` as a number, a list or a function."
        )
    return rate_from(parameter, given, variables, axes)
