"""A design that states a whole population, with the animals that will never be seen."""

from functools import partial
from typing import Any

import numpy as np

from jcrr.data.encounters import Encounters
from jcrr.errors import ModelError
from jcrr.formulas.steps import Variables
from jcrr.model.census import checks
from jcrr.model.families.census import ARRIVALS, Census
from jcrr.model.families.counted import counted_family
from jcrr.model.families.family import BoundFamily
from jcrr.model.parameters import SEE, Parameter
from jcrr.simulation.design_rates import Axes, indexed, numbers, rate_from, spread
from jcrr.simulation.rates import Rate


def family_of(design: Any, data: Encounters) -> tuple[Encounters, BoundFamily, dict[str, Any]]:
    """The family and the true values of its parameters. With neither `entry` nor `f`, nobody arrives."""
    for name in ("r", "psi", "states", "family", "parameters", "link"):
        given = getattr(design, name)
        if callable(given) or np.any(given if isinstance(given, np.ndarray) else bool(given)):
            what = next(iter(given)) if name == "parameters" else name
            raise ModelError(f"A design with a `population` has live captures alone, and no `{what}`.")
    if design.closed != (design.phi is None):
        raise ModelError(
            "A `population` either has survival, as in `phi=0.8`, or is `closed=True`. Give one."
        )
    if not callable(design.p) and not numbers("p", design.p).any():
        raise ModelError("With `p` at 0, no animal is ever caught. Give it.")
    arrivals = {name: given for name in ARRIVALS if (given := getattr(design, name)) is not None}
    arrivals = arrivals or ({} if design.closed else {"entry": 0.0})
    family = counted_family(data, arrivals, design.closed)
    assert family is not None
    return data, family, {"phi": design.phi, "p": design.p, **arrivals}


def census_rate(census: Census, parameter: Parameter, given: Any, variables: Variables, axes: Axes) -> Rate:
    """A list has a value for each interval between sessions. That of `p` has one for each occasion or
    session.
    """
    name, data = parameter.name, variables.data
    if callable(given):
        rate = rate_from(parameter, given, variables, axes)
        checks.check_variables(census, data, parameter, rate.variables)
        return rate
    array = numbers(name, given, "at least 0" if parameter.link == "positive" else "logit")
    sessions = census.sessions(data)
    if parameter.stages != (SEE,):
        array = spread(name, array, axes, len(sessions) - 1)
    elif array.shape[-1:] == (len(sessions),):
        array = spread(name, array, axes, len(sessions), "session")[..., sessions.of]
    else:
        array = spread(name, array, axes, data.n_occasions, "occasion")
    return Rate(parameter, (*axes, "time"), partial(indexed, array, (*axes, "time")))


def times_of(census: Census, parameter: Parameter, data: Encounters) -> int:
    """How many values of `time` a parameter has."""
    return data.n_occasions if parameter.stages == (SEE,) else len(census.sessions(data)) - 1
