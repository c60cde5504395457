"""Everything that touches ArviZ, in either of its generations."""

import tempfile
import warnings
from importlib import import_module
from typing import Any

import numpy as np

from jcrr.errors import ModelError, suggest
from jcrr.results.criteria import log_histories
from jcrr.runtime.environment import variables_set

UNITS = ("animal", "history")
MOST_ENTRIES = 250_000_000  # draws times columns of the log-likelihood


def to_arviz(posterior: Any, unit: str | None) -> Any:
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


def _columns(posterior: Any, unit: str) -> np.ndarray:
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
        try:
            return import_module("arviz")
        except OSError:
            # ArviZ 0.x notes the day of that warning in the user's cache folder, which may be read-only.
            with tempfile.TemporaryDirectory() as folder, variables_set({"XDG_CACHE_HOME": folder}):
                return import_module("arviz")


def _is_old(arviz: Any) -> bool:
    return str(arviz.__version__).startswith("0.")
