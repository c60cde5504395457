"""What the user asked for, checked against the data and with the defaults filled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np

from jcrr.data.encounters import DEAD, Encounters
from jcrr.errors import ModelError, suggest, warn
from jcrr.model.links import RATE_LINKS
from jcrr.model.processes.process import Process, check_process

FORMS = ("fast", "plain")


@dataclass(frozen=True)
class Specification:
    rates: Mapping[str, str | float]
    """phi, p and r, and psi where there are states to move between."""
    process: Process | None
    link: Mapping[str, str]
    fix: Mapping[str, Mapping[str, float]]
    form: str

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `Model` that state this again."""
        fix = {rate: dict(cells) for rate, cells in self.fix.items()}
        return {**self.rates, "process": self.process, "link": dict(self.link), "fix": fix, "form": self.form}

    def __reduce__(self) -> tuple[Any, ...]:
        fix = self.arguments()["fix"]
        return _freeze, (dict(self.rates), self.process, dict(self.link), fix, self.form)


def _freeze(rates: dict, process: Process | None, link: dict, fix: dict, form: str) -> Specification:
    cells = {rate: MappingProxyType(conditions) for rate, conditions in fix.items()}
    return Specification(
        MappingProxyType(rates), process, MappingProxyType(link), MappingProxyType(cells), form
    )


def specify(
    data: Encounters, given: dict[str, Any], process: Any, link: Any, fix: Any, form: Any
) -> Specification:
    if not isinstance(data, Encounters):
        raise ModelError(f"A model takes data from `jcrr.read`, not `{type(data).__name__}`.")
    if not data.n_releases:
        raise ModelError(
            "No animal was released before the last occasion, so the data say nothing of survival."
        )
    defaults: dict[str, Any] = {
        "phi": "~ 1",
        "p": "~ 1" if data.has_recaptures else 0.0,
        "r": "~ 1" if data.has_recoveries else 0.0,
    }
    if len(data.state_names) > 1:
        defaults["psi"] = "~ 0 + state:to"
    elif given["psi"] is not None:
        raise ModelError("`psi` needs data with two states or more. Read them with `coding` or `state`.")
    rates = {
        name: _rate(name, default if given[name] is None else given[name])
        for name, default in defaults.items()
    }
    if isinstance(rates["r"], str) and not (data.events == DEAD).any():
        warn("`r` has a formula, but no animal was recovered dead, so it is estimated as 0.")
    if process is not None:
        _check_covariate(data, process)
    if form not in FORMS:
        raise ModelError(f"There is no form `{form}`. {suggest(form, FORMS)}")
    return _freeze(rates, process, _links(link, rates), _fixes(fix, rates), form)


def _rate(name: str, value: Any) -> str | float:
    if isinstance(value, list | tuple) and all(isinstance(each, str) for each in value):
        raise ModelError(
            f"A model has one formula for `{name}`. Pass lists to `jcrr.compare(data, {name}=[...])`."
        )
    return value if isinstance(value, str) else _probability(f"`{name}` must be a formula or", value)


def _probability(opening: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ModelError(f"{opening} a number from 0 to 1, not {value!r}.")
    return float(value)


def _by_rate(option: str, given: Any, rates: dict, example: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"`{option}` is a mapping from rates, as in `{example}`, not {given!r}.")
    for name in given or {}:
        if name not in rates:
            raise ModelError(
                f"`{option}` names `{name}`, which is no rate of this model. {suggest(name, rates)}"
            )
    return dict(given or {})


def _links(given: Any, rates: dict) -> dict[str, str]:
    links = _by_rate("link", given, rates, 'link={"phi": "hazard"}')
    for name, link in links.items():
        if not isinstance(link, str) or link not in RATE_LINKS:
            raise ModelError(f"There is no link `{link}`. {suggest(link, RATE_LINKS)}")
        if name == "psi" and link != "logit":
            raise ModelError("`psi` always has the multinomial logit link. Leave it out of `link`.")
    return links


def _fixes(given: Any, rates: dict) -> dict[str, dict[str, float]]:
    example = 'fix={"p": {"time == 1983": 0}}'
    fixes = {}
    for name, cells in _by_rate("fix", given, rates, example).items():
        if not isinstance(cells, Mapping) or not all(isinstance(condition, str) for condition in cells):
            raise ModelError(
                f"`fix` maps conditions to values, as in `{example}`. To fix a whole rate, pass a number."
            )
        fixes[name] = {
            text: _probability(f"`{text}` must be fixed at", value) for text, value in cells.items()
        }
    return fixes


def _check_covariate(data: Encounters, process: Any) -> None:
    check_process(process)
    if len(data.state_names) > 1:
        raise ModelError("A model has either states or a process. Read the data without states.")
    name = process.name
    if name in data.static.columns or name in data.environment.columns:
        raise ModelError(
            f"A process is for a covariate that changes within an animal, and `{name}` does not. "
            f"Give it as columns `{name}1`, `{name}2`, ..., or leave the process out."
        )
    if name not in data.varying:
        raise ModelError(
            f"The process is for `{name}`, which is not in the data. {suggest(name, data.varying)}"
        )
    if not np.issubdtype(data.varying[name].dtype, np.floating):
        raise ModelError(
            f"A process needs numbers, and `{name}` is a factor. Read it as the `state` instead."
        )


def stated(name: str, formula: Any) -> str:
    """As in `phi ~ time` or `p = 0.5`."""
    if isinstance(formula, str):
        return f"{name} ~ {formula.strip().removeprefix('~').strip()}"
    return f"{name} = {formula:g}" if isinstance(formula, Real) else f"{name} = {formula}"
