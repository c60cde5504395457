"""The result of `jcrr.fit`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jcrr.display import Summarised, counted
from jcrr.model.animal_effects import SD
from jcrr.model.model import Model
from jcrr.model.problem import Point
from jcrr.results import boundaries, intervals, summary, terms
from jcrr.results.page import wrapped
from jcrr.results.precision import Precision
from jcrr.results.prediction import request
from jcrr.results.selection import Selection


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """A maximum (penalised) likelihood fit."""

    model: Model
    """With the grid on which it was fitted."""
    point: Point
    precision: Precision
    sp: np.ndarray
    edf: float
    """The number of estimable parameters or, with penalties, the effective degrees of freedom."""
    converged: bool
    smoothing: pd.DataFrame
    """A row for each smoothing parameter: `sp`, its term's `edf` and `columns`, and a random effect's SD."""
    scores: pd.DataFrame | None
    """With AIC or CV, each candidate's `score` (lower is better) and its refits that `failed`."""
    selection: Selection
    c_hat: float
    starts: tuple[int, int]
    """How many starts reached the best maximum, and how many were tried."""
    grid_error: float
    device: str
    warnings: tuple[str, ...] = ()

    @property
    def loglik(self) -> float:
        """Without the penalty."""
        return self.point.loglik

    @property
    def aic(self) -> float:
        return 2 * (self.edf - self.loglik)

    @property
    def aicc(self) -> float:
        return corrected_aic(self.loglik, self.edf, sample_size(self.model))

    @property
    def qaicc(self) -> float:
        return corrected_aic(self.loglik / self.c_hat, self.edf, sample_size(self.model))

    @property
    def theta(self) -> np.ndarray:
        """The coefficients, in the order of `model.parameter_names`."""
        return self.model.basis @ self.point.z

    @property
    def coef(self) -> pd.DataFrame:
        """On the scale of the link. An estimate with a `note` has no standard error."""
        names = pd.Index(self.model.parameter_names)
        notes = boundaries.of_coefficients(self.model, self.precision)
        se = np.where(notes == "", np.linalg.norm(self.model.basis @ self.root, axis=1), np.nan)
        theta, width = self.theta, intervals.normal_quantile(0.95) * se
        is_sd = names.str.endswith(f"[{SD}]")
        lower = np.where(is_sd & (theta >= 0), np.maximum(theta - width, 0), theta - width)
        return pd.DataFrame(
            {"estimate": theta, "se": se, "lower": lower, "upper": theta + width, "note": notes}, names
        )

    @property
    def terms(self) -> pd.DataFrame:
        """Each term but the intercept: its `edf`, and a test of no effect with `df`, `statistic` and `p`."""
        return terms.table(self.model, self.point, self.precision, self.sp, self.c_hat)

    @property
    def vcov(self) -> pd.DataFrame:
        """Where coefficients have a `note`, a generalised inverse, which holds for what is estimable."""
        root = self.model.basis @ self.root
        names = pd.Index(self.model.parameter_names)
        return pd.DataFrame(root @ root.T, names, names)

    @cached_property
    def root(self) -> np.ndarray:
        """`root @ root.T` is the covariance of the scaled coefficients, with overdispersion."""
        return self.precision.root * np.sqrt(self.c_hat)

    def predict(
        self,
        rate: str,
        newdata: Any = None,
        *,
        level: float = 0.95,
        band: str = "pointwise",
        random: bool = True,
    ) -> pd.DataFrame:
        """A rate or a parameter of the process, with intervals, for each cell or each row of `newdata`.

        `band="simultaneous"` covers all the rows at once. `random=False` leaves out the random effects.
        """
        intervals.check(level, band)
        cells = request(self.model, rate, newdata, random=random)
        theta = self.theta
        rows = cells.scaled_jacobian(theta, self.model.basis)
        notes = boundaries.of_cells(cells, theta, rows, self.precision)
        return intervals.from_covariance(cells, theta, rows @ self.root, notes, level, band)

    def summary(self) -> str:
        return _in_words(self)

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        figures = f"-2logL {-2 * self.loglik:.3f}, edf {self.edf:.4g}{state}"
        return f"<jcrr.Fit of {'; '.join(self.model.describe())}: {figures}>"


def sample_size(model: Model) -> int:
    """Of AICc: the releases, or those of them that are trinomial trials."""
    trinomial = model.specification.trinomial
    return model.data.n_releases if trinomial is None else trinomial.count_trials(model.data)


def corrected_aic(loglik: float, edf: float, releases: int) -> float:
    return -2 * loglik + 2 * edf * releases / (releases - edf - 1) if releases > edf + 1 else np.inf


def _in_words(fit: Fit) -> str:
    model = fit.model
    count = f"edf {fit.edf:.2f}" if model.penalised.any() else counted(round(fit.edf), "estimable parameter")
    figures = f"-2logL {-2 * fit.loglik:.3f}   {count}   AIC {fit.aic:.3f}   AICc {fit.aicc:.3f}"
    lines = [*summary.heading(model), "", figures]
    if model.penalised.any():
        lines.append("These are conditional on the fitted smooths and random effects.")
    if fit.c_hat != 1:
        lines.append(
            f"c-hat {fit.c_hat:.3f}   QAICc {fit.qaicc:.3f}   (standard errors and intervals are widened)"
        )
    lines.append(f"{'Converged' if fit.converged else 'NOT CONVERGED'}, on {fit.device}.")
    if fit.starts[1] > 1:
        lines.append(f"{fit.starts[0]} of {fit.starts[1]} starts reached this maximum.")
    if model.grid is not None:
        lines.append(
            f"Missing values are integrated on {len(model.grid)} points from {model.grid[0]:.4g} to "
            f"{model.grid[-1]:.4g}; a finer and wider grid moves logL by {fit.grid_error:.1g}."
        )
    if model.nodes is not None:
        lines.append(f"More nodes for the hidden numbers move logL by {fit.grid_error:.1g}.")
    lines += [f"Warning: {warning}" for warning in fit.warnings]
    tables = [("Coefficients", summary.parametric(model, fit.coef)), ("Terms", summary.tests(fit.terms))]
    if len(fit.smoothing):
        tensors = any(
            len(term.penalties) > 1 for each in model.predictors.values() for term in each.design.terms
        )
        title = "Smooths and random effects" + " (each row of a tensor has the whole term's edf)" * tensors
        tables.append((title, fit.smoothing.dropna(axis=1, how="all")))
    return wrapped([*lines, *summary.sections([*tables, *summary.rate_tables(model, fit.predict)])])
