"""Estimates with intervals, from a covariance or from draws, pointwise or simultaneous."""

from numbers import Real
from statistics import NormalDist

import numpy as np
import pandas as pd

from jcrr.errors import ModelError, suggest
from jcrr.results import percentiles
from jcrr.results.percentiles import Rule
from jcrr.results.prediction import Request

BANDS = ("pointwise", "simultaneous")
BOUNDARY, NOT_ESTIMABLE, FIXED = "boundary", "not estimable", "fixed"
RESULTS = ["estimate", "se", "lower", "upper", "note"]
BAND_DRAWS = 10_000
AT_ONCE = 20_000_000  # draws times cells


def check(level: float, band: str = "pointwise") -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ModelError(f"`level` must be between 0 and 1, such as 0.95, not {level!r}.")
    if band not in BANDS:
        raise ModelError(f"There is no band `{band}`. {suggest(band, BANDS)}")


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def from_covariance(
    request: Request, theta: np.ndarray, root: np.ndarray, notes: np.ndarray, level: float, band: str
) -> pd.DataFrame:
    """Wald intervals on the scale of the link, back-transformed. `root @ root.T` is the cells' covariance."""
    eta = request.linear(theta)
    se = np.linalg.norm(root, axis=1)
    usable = notes == ""
    critical = normal_quantile(level)
    if band == "simultaneous" and (varies := usable & (se > 0)).any():
        draws = np.random.default_rng(0).standard_normal((BAND_DRAWS, root.shape[1]))
        parts = np.array_split(root[varies] / se[varies, None], varies.sum() // 500 + 1)
        widest = np.max([np.abs(draws @ part.T).max(axis=1) for part in parts], axis=0)
        critical = max(critical, float(np.quantile(widest, level)))
    ends = request.link.inverse(eta - critical * se), request.link.inverse(eta + critical * se)
    return _table(request, request.values(theta), se * np.abs(request.link.slope(eta)), *ends, notes, usable)


def from_draws(
    request: Request,
    estimate: np.ndarray | None,
    draws: np.ndarray,
    level: float,
    band: str,
    notes: np.ndarray | None = None,
    rule: Rule = "linear",
) -> pd.DataFrame:
    """Percentile intervals from [draw, coefficient]. Without `estimate`, the centre is the draws' median."""
    notes = plain_notes(request) if notes is None else notes
    size = max(AT_ONCE // len(draws), 1)
    if len(notes) > size:
        if band == "simultaneous":
            raise ModelError(f"A simultaneous band covers at most {size:,} cells. Pass fewer as `newdata`.")
        parts = (slice(start, start + size) for start in range(0, len(notes), size))
        return pd.concat(
            [from_draws(request[at], estimate, draws, level, band, notes[at], rule) for at in parts]
        )
    eta = request.linear(draws)
    usable = (notes == "") | (notes == BOUNDARY)
    lower, middle, upper = percentiles.central(eta, level, rule)
    if band == "simultaneous" and (varies := usable & (lower < middle) & (middle < upper)).any():
        stretch = percentiles.stretch(eta[:, varies], level, rule)
        lower, upper = middle + stretch * (lower - middle), middle + stretch * (upper - middle)
    inverse = request.link.inverse
    centre = np.where(np.isnan(request.fixed), inverse(middle), request.fixed)
    centre = centre if estimate is None else request.values(estimate)
    return _table(
        request, centre, inverse(eta).std(axis=0, ddof=1), inverse(lower), inverse(upper), notes, usable
    )


def plain_notes(request: Request) -> np.ndarray:
    return np.select([~np.isnan(request.fixed), request.unknown], [FIXED, NOT_ESTIMABLE], "").astype(object)


def _table(
    request: Request,
    estimate: np.ndarray,
    se: np.ndarray,
    one: np.ndarray,
    other: np.ndarray,
    notes: np.ndarray,
    usable: np.ndarray,
) -> pd.DataFrame:
    fixed = notes == FIXED
    return request.table.assign(
        estimate=np.where(request.unknown & ~fixed, np.nan, estimate),
        se=np.where(usable, se, np.where(fixed, 0.0, np.nan)),
        lower=np.where(usable, np.minimum(one, other), request.fixed),
        upper=np.where(usable, np.maximum(one, other), request.fixed),
        note=notes,
    )
