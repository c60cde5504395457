"""The `checks` section: figures which show that a model, built again, is the one that was saved."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jcrr import limits
from jcrr.analysis.storage.archive import Archive, Damage
from jcrr.errors import ModelError
from jcrr.formulas.values import is_factor, take
from jcrr.model.model import Model
from jcrr.model.problem import Problem
from jcrr.results.prediction import request

CELLS = 24  # of each rate
TOLERANCE = 1e-6  # room for another machine's eigenvectors


class Mismatch(Exception):
    """What differs between a stored model and the one that is built from its specification."""


def describe(model: Model, theta: np.ndarray) -> dict[str, Any]:
    rates = []
    for name, predictor in model.predictors.items():
        if predictor.design.names:
            cells = _cells(model, name)
            columns = [{"name": variable, "values": cells[variable].tolist()} for variable in cells]
            rates.append({"rate": name, "cells": columns, **_figures(model, name, columns, theta)})
    return {"theta": theta, "loglik": _loglik(model, theta), "penalties": _weights(model), "rates": rates}


def _cells(model: Model, rate: str) -> pd.DataFrame:
    """Some cells of the data, and one beyond the data along each smooth."""
    predictor = model.predictors[rate]
    frame, size = model.cells(rate).frame(predictor.variables, most=50 * CELLS)
    rows = np.unique(np.linspace(0, size - 1, CELLS).astype(int))
    cells = pd.DataFrame({name: np.asarray(v) for name, v in take(frame, rows).items()}, range(len(rows)))
    curved = {name for term in predictor.design.terms if term.penalties for name in term.variables}
    for name in sorted(name for name in curved if not is_factor(frame[name])):
        beyond = cells.iloc[-1:].assign(**{name: frame[name].max() + np.ptp(frame[name]) / 2})
        try:
            request(model, rate, beyond)
        except ModelError:
            continue  # a term such as sqrt(40 - mass) has no value out there
        cells = pd.concat([cells, beyond], ignore_index=True)
    return cells


def _figures(model: Model, rate: str, columns: list[dict[str, Any]], theta: np.ndarray) -> dict[str, Any]:
    newdata = {column["name"]: column["values"] for column in columns}
    cells = request(model, rate, newdata or None)
    return {"design": cells.matrix, "values": cells.values(theta)}


def _loglik(model: Model, theta: np.ndarray) -> float:
    return Problem(model).loglik(model.unscaling @ theta)


def _weights(model: Model) -> np.ndarray:
    weights = [penalty.weights for penalty in model.penalties]
    return np.reshape(weights, (len(weights), len(model.parameter_names))).astype(float)


def verify(model: Model, section: Mapping[str, Any], archive: Archive | None) -> None:
    """Without `archive`, the section holds the arrays themselves, and the likelihood is not checked."""

    def stored(value: Any, shape: tuple[int, ...]) -> np.ndarray:
        return value if archive is None else archive.array(value, "float64", *shape)

    def compare(what: str, found: np.ndarray, value: Any) -> None:
        expected = stored(value, found.shape)
        size = np.abs(expected).max(axis=0, initial=0) + 1e-6 * np.abs(expected).max(initial=0)
        if not (np.abs(found - expected) <= TOLERANCE * size).all():
            raise Mismatch(f"{what} differ")

    theta = stored(section["theta"], (len(model.parameter_names),))
    if [each["rate"] for each in section["rates"]] != [
        n for n, p in model.predictors.items() if p.design.names
    ]:
        raise Mismatch("it estimates other rates")
    for each in section["rates"]:
        if any(len(column["values"]) > CELLS + limits.FORMULA_TERMS for column in each["cells"]):
            raise Damage("its checks are too long")
        figures = _figures(model, each["rate"], each["cells"], theta)
        compare(f"the design rows of `{each['rate']}`", figures["design"], each["design"])
        compare(f"the values of `{each['rate']}`", figures["values"], each["values"])
    compare("the penalties", _weights(model), section["penalties"])
    if archive is not None:
        found, expected = _loglik(model, theta), float(section["loglik"])
        if not np.isclose(found, expected, rtol=1e-9, atol=1e-4, equal_nan=True):
            raise Mismatch(f"its log-likelihood is {found:.6f}, not {expected:.6f}")
