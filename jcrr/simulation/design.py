"""A study that has not been done: its releases, its sampling and its true rates."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jcrr import limits
from jcrr.data.encounters import ALIVE, Encounters
from jcrr.data.notes import Notes
from jcrr.data.options import Options, several
from jcrr.data.reading.assemble import static_frame
from jcrr.data.reading.covariates import check_names
from jcrr.data.reading.environment import read_environment
from jcrr.data.reading.histories import check_states
from jcrr.data.reading.timeline import settle
from jcrr.design.steps import Variables
from jcrr.errors import ModelError, suggest, warn
from jcrr.model.processes import Process
from jcrr.model.processes.process import check_process
from jcrr.simulation.given import numbers, rate_from, spread, with_effects
from jcrr.simulation.lives import check_size
from jcrr.simulation.population import Population
from jcrr.simulation.rates import Rate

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
    data, axes = _marked(design, rng)
    variables, intervals = Variables(data), data.n_occasions - 1
    rates = {name: rate_from(name, getattr(design, name), "logit", variables, axes) for name in PROBABILITIES}
    if not (data.has_recaptures or data.has_recoveries):
        raise ModelError("With `p` and `r` both 0, no animal is met again. Give one of them.")
    if (design.psi is None) != (len(data.state_names) < 2):
        raise ModelError('`psi` and `states` go together, as in `states=["A", "B"], psi=0.2`.')
    if design.psi is not None:
        rates["psi"] = rate_from("psi", design.psi, "logit", variables, axes)
    effects = {}
    for name, sd in _mapping("time_sd", design.time_sd, '{"phi": 0.5}').items():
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


def _marked(design: Design, rng: np.random.Generator) -> tuple[Encounters, dict[str, int]]:
    """Each animal at its first capture, in order of group, state and occasion; then the axes of arrays."""
    options = Options(groups=design.groups, start=design.start, intervals=design.intervals)
    states = tuple(map(str, several(design.states)))
    check_states(states)
    if len(set(states)) < len(states) or len(states) == 1:
        raise ModelError(f"`states` needs two or more different names, not {design.states!r}.")
    axes = {name: len(levels) for name, levels in options.groups.items()}
    axes |= {"state": len(states)} if states else {}
    releases = _releases(design.releases, axes)
    occasions, size = releases.shape[-1], int(releases.sum())
    *levels, first = np.unravel_index(np.repeat(np.arange(releases.size), releases.ravel()), releases.shape)
    timeline, marked = settle(occasions, None, options), np.arange(occasions) == first[:, None]
    if stray := [label for label in several(design.unsampled) if label not in timeline.labels]:
        raise ModelError(
            f"`unsampled` has {stray[0]!r}, which is no occasion. {suggest(stray[0], timeline.labels)}"
        )
    unsampled = np.array([label in several(design.unsampled) for label in timeline.labels])
    if unsampled[first].any():
        label = timeline.labels[first[unsampled[first].argmax()]]
        raise ModelError(f"Animals are marked at {label}, which is `unsampled`. Release 0 then.")

    covariates = _mapping("covariates", design.covariates, '{"mass": lambda rng, n: rng.normal(20, 2, n)}')
    drawn = {name: _of_animals(name, given, rng, marked.shape) for name, given in covariates.items()}
    groups = {
        name: pd.Categorical.from_codes(codes, names)
        for (name, names), codes in zip(options.groups.items(), levels, strict=False)
    }
    varying = {name: values for name, values in drawn.items() if values.ndim == 2}
    if design.process is not None:
        check_process(design.process)
    followed = {} if design.process is None else {design.process.name: np.full(marked.shape, np.nan)}
    check_names([*groups, *drawn, *followed])
    ages = _of_animals("age", design.age, rng, marked.shape)
    if ages.ndim != 1 or ages.dtype != float or not (np.isfinite(ages) & (ages >= 0)).all():
        raise ModelError("`age` must be a number of at least 0, or one such number for each animal.")
    has_recaptures, has_recoveries = (
        callable(given) or bool(numbers(name, given).any())
        for name, given in (("p", design.p), ("r", design.r))
    )
    data = Encounters(
        events=(ALIVE * marked).astype(np.int8),
        counts=np.ones(size, np.int64),
        removed=np.zeros(size, bool),
        ages=ages,
        unsampled=np.broadcast_to(unsampled, marked.shape),
        unsearched=np.broadcast_to(False, marked.shape),
        labels=timeline.labels,
        intervals=timeline.intervals,
        static=static_frame(groups | {name: x for name, x in drawn.items() if x.ndim == 1}, size),
        varying=varying | followed,
        states=np.where(marked, levels[-1][:, None], -1).astype(np.int8) if states else None,
        state_names=states,
        has_recaptures=has_recaptures,
        has_recoveries=has_recoveries,
        coding="states" if states else "012" if has_recoveries else "live",
    )
    return _with_environment(data, design.occasions, options), axes


def _releases(given: Any, axes: dict[str, int]) -> np.ndarray:
    releases = numbers("releases", given)
    if (
        not releases.ndim
        or not 2 <= releases.shape[-1] <= limits.OCCASIONS
        or (releases < 0).any()
        or (releases % 1).any()
    ):
        raise ModelError(
            f"`releases` needs a whole number of animals for each of 2 to {limits.OCCASIONS:,} occasions, "
            "as in [50, 50, 50, 0]."
        )
    releases = spread("releases", releases, axes, releases.shape[-1], "occasion")
    check_size(int(releases.sum()), releases.shape[-1])
    if not releases[..., :-1].any():
        raise ModelError("No animal is released before the last occasion. Change `releases`.")
    for axis, name in enumerate(axes):
        if name != "state" and not np.moveaxis(releases, axis, 0).reshape(axes[name], -1).any(axis=1).all():
            raise ModelError(f"A level of `{name}` has no releases. Leave it out of `groups`.")
    return releases.astype(np.int64)


def _of_animals(name: str, given: Any, rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    values = np.asarray(given(rng, shape[0]) if callable(given) else given)
    if values.shape not in ((), shape[:1], shape):
        raise ModelError(
            f"`{name}` has the shape {values.shape}. It needs a value for each of the {shape[0]} animals, "
            f"or {shape} if it changes."
        )
    values = values if values.ndim else np.broadcast_to(values, shape[0])
    if values.dtype.kind in "biuf":
        return values.astype(float)
    return pd.Categorical(values.astype(str)) if values.ndim == 1 else values.astype(str).astype(object)


def _with_environment(data: Encounters, occasions: Any, options: Options) -> Encounters:
    if occasions is None:
        return data
    try:
        table = pd.DataFrame(occasions) if isinstance(occasions, Mapping) else occasions
    except ValueError as error:
        raise ModelError(f"`occasions` must have equally long columns ({error}).") from None
    notes = Notes()
    environment = read_environment(table, data, options, notes)
    for doubt in notes.doubts:
        warn(doubt)
    return replace(data, environment=environment, notes=tuple(notes.sentences))


def _mapping(name: str, given: Any, example: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"`{name}` is a mapping, as in `{example}`, not {given!r}.")
    return given or {}
