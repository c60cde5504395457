"""Everything that touches ArviZ, in either of its generations."""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from jcrr.errors import ModelError, suggest
from jcrr.model.model import Model
from jcrr.model.problem import Problem

if TYPE_CHECKING:
    from jcrr.results.posterior import Posterior

UNITS = ("animal", "history")
MOST_ENTRIES = 250_000_000  # draws times columns of the log-likelihood


def log_histories(model: Model, theta: np.ndarray, histories: Any) -> np.ndarray:
    """[draw, history], for a selection of the histories."""
    problem = Problem(model)
    return np.array([problem.log_histories(z)[histories].copy() for z in theta @ model.unscaling.T])


def leave_one_out(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From log-likelihoods as [draw, history]: each history's log predictive probability, and Pareto's k."""
    arviz = _arviz()
    # Our caller words the warning about k, in terms of histories.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        groups = {"posterior": {"unused": logs[None, :, 0]}, "log_likelihood": {"encounters": logs[None]}}
        found = arviz.loo(
            _gathered(groups), pointwise=True, reff=1.0, **{"scale": "log"} if _is_old(arviz) else {}
        )
    return np.asarray(found.loo_i if _is_old(arviz) else found.elpd_i), np.asarray(found.pareto_k)


def to_arviz(posterior: "Posterior", unit: str | None) -> Any:
    if unit is not None and unit not in UNITS:
        raise ModelError(f"`log_likelihood` cannot be `{unit}`. {suggest(unit, [*UNITS, None])}")
    model, values, dims = posterior.model, {}, {}
    coords: dict[str, Any] = {}
    for name, predictor in model.predictors.items():
        if predictor.design.names:
            values[f"{name}_coef"] = posterior.draws[..., predictor.columns].copy()
            coords[f"{name}_term"] = list(predictor.design.names)
            dims[f"{name}_coef"] = [f"{name}_term"]
    if posterior.sds.size:
        values["sd"] = posterior.sds.copy()
        coords["penalty"] = list(posterior.smoothing.index)
        dims["sd"] = ["penalty"]
    groups: dict[str, Any] = {"prior" if posterior.prior_only else "posterior": values}
    if not posterior.prior_only:
        stats = {"diverging": posterior.diverging, "n_steps": posterior.steps, "energy": posterior.energy}
        groups["sample_stats"] = {name: array.copy() for name, array in stats.items()}
    if unit is not None and not posterior.prior_only:
        history = _columns(posterior, unit)
        logs = log_histories(model, posterior.pooled, history)
        groups["log_likelihood"] = {"encounters": logs.reshape(*posterior.diverging.shape, -1)}
        groups["constant_data"] = {"animals": model.data.counts.copy()}
        dims |= {"encounters": [unit], "animals": ["history"]}
        coords |= {"history": np.arange(len(model.data.counts)), unit: np.arange(len(history))}
        if unit == "animal":
            groups["constant_data"]["animal_history"], dims["animal_history"] = history, ["animal"]
    return _gathered(groups, coords=coords, dims=dims)


def _gathered(groups: dict[str, Any], **labels: Any) -> Any:
    arviz = _arviz()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains|Found chain dimension")
        return arviz.from_dict(**groups, **labels) if _is_old(arviz) else arviz.from_dict(groups, **labels)


def _columns(posterior: "Posterior", unit: str) -> np.ndarray:
    """The history of each column."""
    counts = posterior.model.data.counts
    if unit == "history":
        counts = np.ones(len(counts), int)
    elif (counts != np.round(counts)).any():
        raise ModelError(
            'Some frequencies are not whole numbers of animals. Pass `log_likelihood="history"`.'
        )
    if int(counts.sum()) * posterior.diverging.size > MOST_ENTRIES:
        remedy = '"history"` or `None' if unit == "animal" else "None"
        raise ModelError(
            f"The log-likelihood of each {unit} at each draw is over {MOST_ENTRIES:,} numbers. "
            f"Pass `log_likelihood={remedy}`; `criteria` does not need it."
        )
    return np.repeat(np.arange(len(counts)), counts.astype(int))


def _arviz() -> Any:
    # Its import announces the next generation with a warning, which is nothing that our caller can act on.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return import_module("arviz")


def _is_old(arviz: Any) -> bool:
    return str(arviz.__version__).startswith("0.")
