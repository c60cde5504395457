"""A study that has not been done: its releases, its sampling and its true rates."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import wraps
from numbers import Real
from typing import Any

import numpy as np

from jcrr.data.encounters import Encounters
from jcrr.data.fields import check_states
from jcrr.data.options import several
from jcrr.errors import ModelError, suggest
from jcrr.formulas.steps import Variables
from jcrr.model.families.family import ONLY_EVENT, RECOVERY_EVENT, UNSEEN_EVENT, BoundFamily
from jcrr.model.families.registry import family_for
from jcrr.model.families.trials import tried
from jcrr.model.families.user import Family, check_family
from jcrr.model.links import RATE_LINKS
from jcrr.model.processes.process import Process
from jcrr.model.specification import check_beside
from jcrr.simulation.design_rates import mapping, numbers, rate_from, spread, with_effects
from jcrr.simulation.population import Population, with_every_event
from jcrr.simulation.rates import Rate
from jcrr.simulation.releases import marked_animals

NEVER = float("0")  # an object of its own, which tells a `p` or an `r` that was left out from a given 0
RATES = {"phi": None, "p": NEVER, "r": NEVER, "psi": None}
"""The keywords of the built-in rates, with the values that leave them out."""
ADDED = {"added": True}  # a stored study ignores such a field while it has its default


def _taking_parameters(cls: Any) -> Any:
    """Keywords that are no field are gathered in `parameters`."""
    initialise, known = cls.__init__, {each.name for each in fields(cls)}

    @wraps(initialise)
    def gather(self: Any, *arguments: Any, **keywords: Any) -> None:
        if others := {name: keywords.pop(name) for name in list(keywords) if name not in known}:
            keywords["parameters"] = {
                **mapping("parameters", keywords.get("parameters"), '{"lose": -2}'),
                **others,
            }
        initialise(self, *arguments, **keywords)

    cls.__init__ = gather
    return cls


@_taking_parameters
@dataclass(frozen=True, eq=False)
class Design:
    """What `jcrr.simulate` needs to invent data. `releases` has the animals newly marked at each occasion.

    A rate is a number, a list with a value for each interval, or a function whose arguments are named as the
    variables of a formula and which takes arrays: `phi=lambda age, mass: ...`. So are the parameters of the
    `process`. An array of releases or rates may have an axis for each factor of `groups`, then one for the
    states, before that of time.

    With a `family` of your own, each of its parameters is a keyword, and `states` are the events with which
    animals are first caught.
    """

    releases: Any
    _: KW_ONLY
    phi: Any = None
    p: Any = NEVER
    r: Any = NEVER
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
    family: Family | None = field(default=None, metadata=ADDED)
    parameters: Mapping[str, Any] | None = field(default=None, metadata=ADDED)
    """The family's, by name. Those that are called like no other keyword here can be keywords instead."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray | list | dict):
                object.__setattr__(self, name, value.copy())
        # A mistake is reported where it was made, and not in each replicate of a study.
        population_from(self, np.random.default_rng(0))


def population_from(design: Design, rng: np.random.Generator) -> tuple[Population, dict[str, np.ndarray]]:
    """With its covariates drawn, and the random effects that were drawn for it."""
    data, axes = marked_animals(design, _first_events(design), rng)
    data, family, given = (_built_in if design.family is None else _users)(design, data)
    variables, intervals = Variables(data), data.n_occasions - 1
    rates = {each.name: rate_from(each, given[each.name], variables, axes) for each in family.parameters}
    effects = {}
    probabilities = [each.name for each in family.parameters if each.link in RATE_LINKS and not each.is_move]
    for name, sd in mapping("time_sd", design.time_sd, '{"phi": 0.5}').items():
        if name not in probabilities:
            raise ModelError(f"`time_sd` names `{name}`. {suggest(name, probabilities)}")
        if (sd := numbers("time_sd", sd)).ndim or sd < 0:
            raise ModelError(f"`time_sd` needs one number of at least 0 for `{name}`.")
        effects[name] = sd * rng.standard_normal(intervals)
        rates[name] = with_effects(rates[name], effects[name])
    recorded = numbers("recorded", design.recorded, "logit")
    if recorded.shape not in ((), (2,)):
        raise ModelError("`recorded` is one chance, or two: at first captures, and at recaptures.")
    at_first, later = np.broadcast_to(recorded, 2)
    if design.process is not None:
        rates |= _process_rates(design, family, design.process, variables, axes)
    elif design.initial_sd is not None or recorded.min() < 1:
        raise ModelError("`initial_sd` and `recorded` describe the covariate of a `process`. Give one.")
    removal = spread("removal", numbers("removal", design.removal, "logit"), {}, intervals)
    population = Population(
        data=data,
        family=family,
        rates=rates,
        process=design.process,
        grid=None,
        removal=np.append(0.0, removal),
        recording=np.full(data.n_occasions, later),
        first_recorded=rng.random(len(data.counts)) < at_first,
    )
    return population, effects


def _first_events(design: Design) -> tuple[str, ...]:
    states = tuple(map(str, several(design.states)))
    if design.family is None:
        check_states(states)
        if len(set(states)) < len(states) or len(states) == 1:
            raise ModelError(f"`states` needs two or more different names, not {design.states!r}.")
        return states
    check_family(design.family)
    events = [each for each in design.family.events if each not in (UNSEEN_EVENT, RECOVERY_EVENT)]
    if len(set(states)) < len(states) or not set(states) <= set(events):
        raise ModelError(
            f"With a family, `states` are different events among {', '.join(events)}, not {design.states!r}."
        )
    return () if events == [ONLY_EVENT] else states or (events[0],)


def _built_in(design: Design, data: Encounters) -> tuple[Encounters, BoundFamily, dict[str, Any]]:
    for name in design.parameters or ():
        raise ModelError(
            f"A design has no option `{name}`. {suggest(name, [each.name for each in fields(design)])}"
        )
    if design.phi is None:
        raise ModelError("A design needs survival, as in `phi=0.8`.")
    recaptures, recoveries = (
        callable(given) or bool(numbers(name, given).any())
        for name, given in (("p", design.p), ("r", design.r))
    )
    if not (recaptures or recoveries):
        raise ModelError("With `p` and `r` both 0, no animal is met again. Give one of them.")
    if (design.psi is None) != (len(data.state_names) < 2):
        raise ModelError('`psi` and `states` go together, as in `states=["A", "B"], psi=0.2`.')
    coding = "states" if data.state_names else "012" if recoveries else "live"
    data = replace(data, has_recaptures=recaptures, has_recoveries=recoveries, coding=coding)
    return data, family_for(data), {name: getattr(design, name) for name in RATES}


def _users(design: Design, data: Encounters) -> tuple[Encounters, BoundFamily, dict[str, Any]]:
    family = family_for(data, design.family)
    names = [each.name for each in family.parameters]
    given = {name: value for name, none in RATES.items() if (value := getattr(design, name)) is not none}
    given = {
        name: value for name, value in given.items() if name in names or callable(value) or np.any(value)
    }
    given |= mapping("parameters", design.parameters, '{"lose": -2}')
    for name in given:
        if name not in names:
            raise ModelError(f"The family has no parameter `{name}`. {suggest(name, names)}")
    if missing := [name for name in names if name not in given]:
        raise ModelError(
            f"The design gives no value for the family's `{missing[0]}`. Add "
            f'`parameters={{"{missing[0]}": ...}}`.'
        )
    recoveries = RECOVERY_EVENT in family.events
    coding = "states" if data.state_names else "012" if recoveries else "live"
    data = with_every_event(replace(data, has_recoveries=recoveries, coding=coding), family)
    fixed = {name: (float(value),) for name, value in given.items() if isinstance(value, Real)}
    return data, tried(family, Variables(data), fixed), given


def _process_rates(
    design: Design, family: BoundFamily, process: Process, variables: Variables, axes: dict
) -> dict[str, Rate]:
    if family.levels is not None:
        raise ModelError("A design has either states or a process. Leave one out.")
    check_beside(family, process)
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
        rates[name] = rate_from(parameter, given, variables, axes)
        process.refuse_own_use(name, rates[name].variables)
    return rates
