"""The `fit` section. Its vectors are in the user's coefficients, whatever scaling a release works in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jcrr.analysis.storage.archive import Archive, texts
from jcrr.model.model import Model
from jcrr.model.problem import Point
from jcrr.results.fit import Fit
from jcrr.results.precision import Precision
from jcrr.results.selection import Selection

MOST_CANDIDATES = 1_000_000


def describe(fit: Fit) -> dict[str, Any]:
    basis, precision, selection = fit.model.basis, fit.precision, fit.selection
    keys = {"edf": "edf", "columns": "columns", "chosen_by": "chosen_by", "sd": "sd"}
    keys |= {"sd_lower": "lower", "sd_upper": "upper"}
    smoothing = [
        {"sp": sp, **{key: row[column] for key, column in keys.items()}}
        for sp, (_, row) in zip(fit.sp, fit.smoothing.iterrows(), strict=True)
    ]
    return {
        "theta": fit.theta,
        "loglik": fit.loglik,
        "edf": fit.edf,
        "c_hat": fit.c_hat,
        "converged": fit.converged,
        "is_maximum": precision.is_maximum,
        "covariance_root": basis @ precision.root,
        "redundant": basis @ precision.redundant,
        "flat": basis @ precision.flat,
        # In theta itself, a covariate far from 0 would cost the information twice as many digits.
        "directions": basis,
        "score": fit.point.score,
        "information": fit.point.information,
        "smoothing": smoothing,
        "selection": {
            "method": selection.method,
            "sp_grid": _grids(selection.sp_grid, fit.model),
            "folds": selection.folds,
            "holdout": selection.holdout,
            "seed": selection.seed,
        },
        "scores": None if fit.scores is None else _scores(fit.scores),
        "starts": {"agreed": fit.starts[0], "tried": fit.starts[1]},
        "grid_error": fit.grid_error,
        "device": fit.device,
        "warnings": fit.warnings,
    }


def _grids(given: Any, model: Model) -> list[dict[str, Any]] | None:
    if given is None:
        return None
    grids = given if isinstance(given, Mapping) else dict.fromkeys(model.open_labels, given)
    return [{"penalty": label, "values": [float(sp) for sp in values]} for label, values in grids.items()]


def _scores(table: pd.DataFrame) -> dict[str, np.ndarray]:
    return {
        "sp": table.iloc[:, :-2].to_numpy(float),
        "score": table["score"].to_numpy(float),
        "failed": table["failed"].to_numpy(np.int64),
    }


def restore(section: Mapping[str, Any], model: Model, archive: Archive) -> Fit:
    size, chosen = len(model.parameter_names), section["selection"]

    def scaled(key: str, *columns: int | range) -> np.ndarray:
        return np.linalg.solve(model.basis, archive.array(section[key], "float64", size, *columns))

    change = np.linalg.inv(scaled("directions", size))
    score, information = (archive.array(section[key], "float64", *[size] * n) for key, n in _DERIVATIVES)
    point = Point(scaled("theta"), float(section["loglik"]), score @ change, change.T @ information @ change)
    parts = [scaled(key, range(size + 1)) for key in ("covariance_root", "redundant", "flat")]
    grids = chosen["sp_grid"] and {each["penalty"]: each["values"] for each in chosen["sp_grid"]}
    return Fit(
        model=model,
        point=point,
        precision=Precision(parts[0], parts[1], parts[2], bool(section["is_maximum"])),
        sp=np.array([each["sp"] for each in section["smoothing"]], float),
        edf=float(section["edf"]),
        converged=bool(section["converged"]),
        smoothing=_smoothing(section["smoothing"], model),
        scores=section["scores"] and _score_table(section["scores"], model, archive),
        selection=Selection(
            chosen["method"], grids or None, chosen["folds"], chosen["holdout"], chosen["seed"]
        ),
        c_hat=float(section["c_hat"]),
        starts=(int(section["starts"]["agreed"]), int(section["starts"]["tried"])),
        grid_error=float(section["grid_error"]),
        device=str(section["device"]),
        warnings=texts(section["warnings"]),
    )


_DERIVATIVES = (("score", 1), ("information", 2))


def _smoothing(records: list[dict[str, Any]], model: Model) -> pd.DataFrame:
    keys = ["edf", "columns", "sp", "chosen_by", "sd", "sd_lower", "sd_upper"]
    rows = [[each[key] for key in keys] for each in records]
    labels = [each.label for each in model.penalties]
    return pd.DataFrame(rows, labels, [key.removeprefix("sd_") for key in keys])


def _score_table(section: Mapping[str, Any], model: Model, archive: Archive) -> pd.DataFrame:
    sp = archive.array(section["sp"], "float64", range(MOST_CANDIDATES), len(model.open_labels))
    return pd.DataFrame(sp, columns=model.open_labels).assign(
        score=archive.array(section["score"], "float64", len(sp)),
        failed=archive.array(section["failed"], "int64", len(sp)),
    )
