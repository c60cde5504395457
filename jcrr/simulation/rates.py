"""Rates as plain functions of their variables, whether a model or a design gave them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jcrr.errors import ModelError
from jcrr.formulas.values import Frame, take
from jcrr.model.families.family import BoundFamily
from jcrr.model.links import LINKS
from jcrr.model.model import Model
from jcrr.model.parameters import SEE, Parameter
from jcrr.model.predictor import Predictor

BLOCK = 4_000_000  # entries of a design that are held at once


class Rate(NamedTuple):
    parameter: Parameter
    variables: tuple[str, ...]
    at: Callable[[Frame, int], np.ndarray]
    """For each row, on its natural scale. The rows of a move come in whole matrices."""

    @property
    def name(self) -> str:
        return self.parameter.name


def as_rate(variable: str, stage: str, family: BoundFamily) -> Rate:
    """A variable that one of a family's functions takes is looked up as its parameters are."""
    idle_if = family.unobserved_if if stage == SEE else ()
    parameter = Parameter(variable, "real", variable, stages=(stage,), idle_if=idle_if, idle_value=0.5)
    return Rate(parameter, (variable,), lambda frame, size: frame[variable])


def rates_of(model: Model, theta: np.ndarray) -> dict[str, Rate]:
    limits = {}
    if (process := model.specification.process) is not None:
        recorded = model.data.varying[process.name]
        limits[process.name] = np.nanmin(recorded), np.nanmax(recorded)
    return {
        name: Rate(each.parameter, each.variables, partial(_evaluate, each, theta, limits))
        for name, each in model.predictors.items()
    }


def _evaluate(predictor: Predictor, theta: np.ndarray, limits: dict, frame: Frame, size: int) -> np.ndarray:
    fixed, eta = predictor.fixed(frame, size), np.zeros(size)
    free = np.flatnonzero(np.isnan(fixed))
    for rows in np.array_split(free, len(free) * len(predictor.design.names) // BLOCK + 1):
        with np.errstate(invalid="ignore"):
            eta[rows] = predictor.linear(take(frame, rows), len(rows), theta) if len(rows) else 0
    # A process may reach values, such as negative weights, at which `log` has none.
    if len(rows := np.flatnonzero(~np.isfinite(eta))):
        part = take(frame, rows)
        part |= {name: np.clip(part[name], *ends) for name, ends in limits.items() if name in part}
        eta[rows] = predictor.linear(part, len(rows), theta)
    if not np.isfinite(eta).all():
        raise ModelError(
            f"A term of `{predictor.name}` is not a finite number where a simulated animal needs it. "
            "Change the formula."
        )
    if (among := predictor.parameter.among) is None:
        return np.where(np.isnan(fixed), LINKS[predictor.link].inverse(eta), fixed)
    count = len(frame[among].categories)
    log_odds = np.where(np.isnan(fixed) | predictor.parameter.is_reference(frame), eta, -np.inf).reshape(
        -1, count
    )
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    fixed = fixed.reshape(-1, count)
    left = np.maximum(1 - np.nansum(fixed, axis=1), 0)
    return (np.nan_to_num(fixed) + odds * (left / odds.sum(axis=1))[:, None]).ravel()
