"""A study that has not been done: its releases, its sampling and its true rates."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jcrr.errors import ModelError, suggest
from jcrr.formulas.steps import Variables
from jcrr.model.processes.process import Process
from jcrr.simulation.design_rates import mapping, numbers, rate_from, spread, with_effects
from jcrr.simulation.population import Population
from jcrr.simulation.rates import Rate
from jcrr.simulation.releases import marked_animals

PROBABILITIES = ("phi", "p", "r")


@dataclass(frozen=True, eq=False)
class Design:
    """What `jcrr.simulate` needs to invent data. `releases` has the animals newly marked at each occasion.

    A rate is a number, a list with a value for each interval, or a function whose arguments are named as the
    variables of a formula and which takes arrays: `phi=lambda age, mass: ...`. So are the parameters of the
    `process`. An array of releases or rates may have an axis for each factor of `groups`, then one for the
    states, before that of time.
    """

    releases: Any
    _: KW_ONLY
    phi: Any
    p: Any = 0.0
    r: Any = 0.0
    psi: Any = None
    """A matrix from state to state, one for each interval, or a function of `state` and `to`."""
    states: Sequence[str] = ()
    groups: Mapping[str, Sequence[str]] | None = None
    """As in `{"sex": ["male", "female"]}`."""
    covariates: Mapping[str, Any] | None = None
    """Each is an array [animal] or [animal, occasion], or a function `(rng, n)` that draws one."""
    occasions: Any = None
    """Covariates of the environment: a mapping, a data frame or a path."""
    age: Any = 0.0
    """At first capture: a number, or as a covariate."""
    start: float = 1
    intervals: Any = 1.0
    unsampled: Sequence[Any] = ()
    """The labels of the occasions with no live sampling."""
    removal: Any = 0.0
    """The chance that a recaptured animal is not released."""
    time_sd: Mapping[str, float] | None = None
    """The SD of a normal effect of each interval on the logit of `phi`, `p` or `r`."""
    process: Process | None = None
    initial_sd: Any = None
    """The SD of the process's covariate at first capture, about its `initial`."""
    recorded: float | tuple[float, float] = 1.0
    """The chance that a capture records that covariate, or a pair: at first captures, and at recaptures."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray | list | dict):
                object.__setattr__(self, name, value.copy())
        # A mistake is reported where it was made, and not in each replicate of a study.
        population_from(self, np.random.default_rng(0))


def population_from(design: Design, rng: np.random.Generator) -> tuple[Population, dict[str, np.ndarray]]:
    """With its covariates drawn, and the random effects that were drawn for it."""
    data, axes = marked_animals(design, rng)
    variables, intervals = Variables(data), data.n_occasions - 1
    rates = {name: rate_from(name, getattr(design, name), "logit", variables, axes) for name in PROBABILITIES}
    if not (data.has_recaptures or data.has_recoveries):
        raise ModelError("With `p` and `r` both 0, no animal is met again. Give one of them.")
    if (design.psi is None) != (len(data.state_names) < 2):
        raise ModelError('`psi` and `states` go together, as in `states=["A", "B"], psi=0.2`.')
    if design.psi is not None:
        rates["psi"] = rate_from("psi", design.psi, "logit", variables, axes)
    effects = {}
    for name, sd in mapping("time_sd", design.time_sd, '{"phi": 0.5}').items():
        if name not in PROBABILITIES:
            raise ModelError(f"`time_sd` names `{name}`. {suggest(name, PROBABILITIES)}")
        if (sd := numbers("time_sd", sd)).ndim or sd < 0:
            raise ModelError(f"`time_sd` needs one number of at least 0 for `{name}`.")
        effects[name] = sd * rng.standard_normal(intervals)
        rates[name] = with_effects(rates[name], effects[name])
    recorded = numbers("recorded", design.recorded, "logit")
    if recorded.shape not in ((), (2,)):
        raise ModelError("`recorded` is one chance, or two: at first captures, and at recaptures.")
    at_first, later = np.broadcast_to(recorded, 2)
    if design.process is not None:
        rates |= _process_rates(design, design.process, variables, axes)
    elif design.initial_sd is not None or recorded.min() < 1:
        raise ModelError("`initial_sd` and `recorded` describe the covariate of a `process`. Give one.")
    removal = spread("removal", numbers("removal", design.removal, "logit"), {}, intervals)
    population = Population(
        data=data,
        rates=rates,
        process=design.process,
        grid=None,
        removal=np.append(0.0, removal),
        recording=np.full(data.n_occasions, later),
        first_recorded=rng.random(len(data.counts)) < at_first,
    )
    return population, effects


def _process_rates(design: Design, process: Process, variables: Variables, axes: dict) -> dict[str, Rate]:
    if design.psi is not None:
        raise ModelError("A design has either states or a process. Leave one out.")
    if process.initial is None or design.initial_sd is None:
        raise ModelError(
            f"A design needs the mean and SD of `{process.name}` at first capture. Give the process an "
            "`initial`, and the design an `initial_sd`."
        )
    rates = {}
    for name, parameter in process.all_parameters().items():
        given = design.initial_sd if name == "initial_sd" else parameter.formula
        if isinstance(given, str):
            raise ModelError(f"A design needs the process's `{name}` as a number, a list or a function.")
        rates[name] = rate_from(name, given, parameter.link, variables, axes)
        process.refuse_own_use(name, rates[name].variables)
    return rates
