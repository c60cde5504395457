"""Intervals from refits to resampled or simulated data (Michelot et al. 2016, section 3.1)."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from jcrr.arguments import check_count
from jcrr.data.rows import is_array
from jcrr.display import Summarised
from jcrr.errors import ModelError, suggest, warn
from jcrr.inference import intervals, marking, summary
from jcrr.inference.fit import Fit
from jcrr.inference.prediction import request
from jcrr.inference.problem import Problem
from jcrr.model.model import Model
from jcrr.progress import track
from jcrr.simulation.resampling import Resample, Resampler, has_random_effects, report

METHODS = ("nonparametric", "parametric")
MOST_ENTRIES = 100_000_000  # replicates times coefficients

Row = tuple[np.ndarray, np.ndarray, str]


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Summarised):
    """A fit's estimates, with standard errors and percentile intervals from its replicates."""

    fit: Fit
    draws: np.ndarray
    """[replicate, coefficient], NaN if it failed. A random effect has its estimate plus the refit's error."""
    sp: np.ndarray
    """[replicate, smoothing parameter]."""
    failures: tuple[str, ...]
    """For each replicate, why it failed, or ""."""
    method: str
    reselect: bool
    seed: int
    smoothing_bias: bool = False
    """The intervals allow for the bias of smooths."""

    @property
    def model(self) -> Model:
        return self.fit.model

    @property
    def theta(self) -> np.ndarray:
        return self.fit.theta

    @property
    def failed(self) -> int:
        return sum(map(bool, self.failures))

    @property
    def coef(self) -> pd.DataFrame:
        """On the scale of the link. An estimate with a `note` has no standard error."""
        table, draws = self.fit.coef, self._spread
        figures = np.column_stack([draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)])
        table[["se", "lower", "upper"]] = np.where(table[["note"]] == "", figures, np.nan)
        return table

    def predict(
        self,
        rate: str,
        newdata: Any = None,
        *,
        level: float = 0.95,
        band: str = "pointwise",
        random: bool = True,
    ) -> pd.DataFrame:
        """As `Fit.predict`, with the replicates' standard deviation and percentiles."""
        intervals.check(level, band)
        cells = request(self.model, rate, newdata, random=random)
        rows = cells.scaled_jacobian(self.theta, self.model.basis)
        notes = marking.of_cells(cells, self.theta, rows, self.fit.precision)
        table = intervals.from_draws(cells, self.theta, self._spread, level, band, notes)
        # Replicates of an estimate of 0 or 1 stay there, which would pass for certainty.
        table.loc[notes == intervals.BOUNDARY, ["se", "lower", "upper"]] = np.nan
        return table

    def summary(self) -> str:
        lines = [*summary.heading(self.model), "", self._title + f", seed {self.seed}."]
        if len(self.fit.sp):
            lines.append(f"Smoothness is {'chosen anew in each' if self.reselect else 'that of the fit'}.")
        if any(not penalty.random for penalty in self.model.penalties):
            lines.append(f"The intervals {'allow for' if self.smoothing_bias else 'ignore'} smoothing bias.")
        if self.fit.c_hat != 1:
            lines.append(f"c-hat {self.fit.c_hat:.3f}   (standard errors and intervals are widened)")
        lines += [f"Warning: {doubt}" for doubt in (*self.fit.warnings, *self._doubts())]
        tables = [("Coefficients", summary.parametric(self.model, self.coef))]
        return "\n".join(
            [*lines, *summary.sections([*tables, *summary.rate_tables(self.model, self.predict)])]
        )

    def __repr__(self) -> str:
        return f"<jcrr.Bootstrap of {'; '.join(self.model.describe())}: {self._title}>"

    @property
    def _title(self) -> str:
        return f"{len(self.failures):,} {self.method} bootstrap replicates, {self.failed} failed"

    @cached_property
    def _spread(self) -> np.ndarray:
        """The replicates that succeeded, spread about their median by the overdispersion."""
        draws = (self.draws + self._allowance())[[not failure for failure in self.failures]]
        centre = np.median(draws, axis=0)
        return centre + np.sqrt(self.fit.c_hat) * (draws - centre)

    def _allowance(self) -> np.ndarray | float:
        """What the penalty S of the smooths hides from the replicates.

        With V the inverse of H + S, they vary by V H V, and the fit's covariance is V = V H V + V S V.
        Parametric ones are also shrunk a second time, by V S z.
        """
        fit = self.fit
        smooth = np.array([not penalty.random for penalty in self.model.penalties], bool)
        penalty = Problem(self.model).penalty(fit.sp * smooth)
        if not (self.smoothing_bias and penalty.any()):
            return 0.0
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(0, 0)))
        pull = np.sqrt(penalty) * rng.standard_normal(self.draws.shape)
        pull += (self.method == "parametric") * penalty * fit.point.z
        return pull @ fit.precision.root @ (self.model.basis @ fit.precision.root).T

    def _doubts(self) -> Iterator[str]:
        if self.failed:
            yield report(self.failures)
        if self.method == "nonparametric" and has_random_effects(self.fit):
            yield (
                "Resampling animals keeps the same years and groups, so the intervals leave out the "
                'variation of the random effects. Use `method="parametric"`.'
            )


def bootstrap(
    fit: Fit,
    replicates: int = 200,
    *,
    seed: int = 0,
    method: str | None = None,
    reselect: bool = False,
    smoothing_bias: bool = True,
    client: Any = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit the model to `replicates` new data sets.

    `method="nonparametric"` resamples the animals of each occasion of first capture. "parametric" simulates
    from the fit, and is the default for m-arrays, recovery tables and models with random effects.
    `reselect=True` chooses the smoothness anew in each replicate, as the fit did. `smoothing_bias=False`
    gives the replicates' plain percentiles, which cover a smooth too seldom. `client` is a Dask client,
    cluster or scheduler's address. A replicate depends only on `seed` and its own number.
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"`bootstrap` takes the result of `jcrr.fit`, not a {type(fit).__name__}.")
    check_count("replicates", replicates, 2)
    check_count("seed", seed, 0)
    if replicates * max(len(fit.theta), 1) > MOST_ENTRIES:
        raise ModelError(f"{replicates:,} replicates are too many to keep. A few thousand are enough.")
    if method is None:
        method = "parametric" if is_array(fit.model.data) or has_random_effects(fit) else "nonparametric"
    if method not in METHODS:
        raise ModelError(f"There is no bootstrap method `{method}`. {suggest(method, METHODS)}")
    if reselect and not fit.model.open_labels:
        raise ModelError(
            "`reselect` needs a smooth or a random effect whose `sp` is not given. Leave it out."
        )
    if not fit.converged:
        warn("The fit did not converge, so its bootstrap starts from estimates that may be wrong.")

    resampler = Resampler(fit, method == "parametric", int(seed), bool(reselect))
    draws, sp = np.full((replicates, len(fit.theta)), np.nan), np.full((replicates, len(fit.sp)), np.nan)
    failures = [""] * replicates
    rows = _rows(resampler, replicates, client)
    with track("Bootstrap", replicates, show=progress) as advance, closing(rows):
        for number, (theta, chosen, failures[number]) in rows:
            if not failures[number]:
                draws[number], sp[number] = theta, chosen
            advance()
    draws.flags.writeable = sp.flags.writeable = False
    result = Bootstrap(
        fit, draws, sp, tuple(failures), method, bool(reselect), int(seed), bool(smoothing_bias)
    )
    if result.failed > replicates - 2:
        raise ModelError(f"{report(failures)} Too few are left for intervals. Simplify the model.")
    for doubt in result._doubts():
        warn(doubt)
    return result


def _rows(resampler: Resampler, replicates: int, client: Any) -> Generator[tuple[int, Row], None, None]:
    if client is None:
        yield from enumerate(map(partial(_row, resampler.fit), resampler.run(range(replicates))))
        return
    from jcrr.simulation.studies.executors import Lost, map_on_cluster

    lost = np.zeros(0), np.zeros(0), "The worker process died, perhaps for lack of memory."
    with closing(map_on_cluster(partial(_on_worker, resampler), range(replicates), client)) as results:
        for number, row in results:
            yield number, lost if isinstance(row, Lost) else row


def _on_worker(resampler: Resampler, number: int) -> Row:
    (resample,) = resampler.run([number])
    return _row(resampler.fit, resample)


def _row(fit: Fit, resample: Resample) -> Row:
    return resample.theta + (fit.theta - resample.truth), resample.sp, resample.failure
