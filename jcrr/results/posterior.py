"""The result of `jcrr.sample`."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from jcrr.display import Summarised, counted
from jcrr.errors import ModelError
from jcrr.model.model import Model
from jcrr.results import arviz_export, criteria, intervals, percentiles, summary
from jcrr.results.page import wrapped
from jcrr.results.prediction import request

MOST_R_HAT, LEAST_ESS = 1.01, 400


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Summarised):
    """Draws from the posterior, or from the prior alone."""

    model: Model
    """With the grid on which it was sampled."""
    draws: np.ndarray
    """[chain, draw, coefficient], in the order of `model.parameter_names`."""
    sds: np.ndarray
    """[chain, draw, row of `smoothing`]."""
    diverging: np.ndarray
    """[chain, draw], as are the leapfrog `steps` and the `energy`."""
    steps: np.ndarray
    energy: np.ndarray
    r_hat: np.ndarray
    """For each coefficient and then each SD, as are the effective sample sizes of the bulk and the tails."""
    ess: np.ndarray
    ess_tail: np.ndarray
    priors: tuple[str, ...]
    """In words."""
    warmup: int
    seed: int
    prior_only: bool
    grid_error: float
    device: str
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def pooled(self) -> np.ndarray:
        """[draw, coefficient], with one chain after another."""
        return self.draws.reshape(-1, self.draws.shape[2])

    @property
    def theta(self) -> np.ndarray:
        """The mean of the coefficients."""
        return self.pooled.mean(axis=0)

    @property
    def divergences(self) -> int:
        return int(self.diverging.sum())

    @property
    def converged(self) -> bool:
        return bool(self.r_hat.max() <= MOST_R_HAT)

    @property
    def coef(self) -> pd.DataFrame:
        """On the scale of the link: the median, the SD, and the central 95% interval."""
        return self._table(self.draws, self.model.parameter_names, slice(self.draws.shape[2]))

    @property
    def smoothing(self) -> pd.DataFrame:
        """The same for the SD of each smooth and random effect that has no given `sp`. It is 1 / sqrt(sp)."""
        table = self._table(self.sds, self.model.open_labels, slice(self.draws.shape[2], None))
        return table.rename(columns={"estimate": "sd"})

    @property
    def criteria(self) -> pd.DataFrame:
        """DIC, WAIC and LOO as deviances, with their `se` and effective numbers of parameters, `edf`."""
        return self._scores[0].copy()

    @property
    def pointwise(self) -> pd.DataFrame:
        """For each history: its `animals`, the WAIC and LOO of one of them, and its `pareto_k`."""
        return self._scores[1].copy()

    def predict(
        self,
        rate: str,
        newdata: Any = None,
        *,
        level: float = 0.95,
        band: str = "pointwise",
        random: bool = True,
    ) -> pd.DataFrame:
        """Medians and credible intervals of a rate: for each distinct cell, or each row of `newdata`.

        `band="simultaneous"` covers all the rows at once. `random=False` leaves out the random effects.
        """
        intervals.check(level, band)
        cells = request(self.model, rate, newdata, random=random)
        return intervals.from_draws(cells, None, self.pooled, level, band)

    def to_arviz(self, *, log_likelihood: str | None = "animal") -> Any:
        """An `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x.

        `log_likelihood` has a column for each "animal", which is what ArviZ's own criteria assume, or
        one for each distinct "history". None leaves it out.
        """
        return arviz_export.to_arviz(self, log_likelihood)

    def plot(self, *arguments: Any, **options: Any) -> Any:
        """`jcrr.plot` of this posterior."""
        return import_module("jcrr").plot(self, *arguments, **options)

    def decode(self, **options: Any) -> Any:
        """`jcrr.decode` of this posterior."""
        return import_module("jcrr").decode(self, **options)

    def summary(self) -> str:
        chains, draws = self.diverging.shape
        lines = [*summary.heading(self.model), ""]
        if self.prior_only:
            lines.append(f"{chains * draws:,} independent draws from the PRIOR alone.")
        else:
            lines += [
                f"NUTS on {self.device}: {counted(chains, 'chain')} of {draws:,} draws, after "
                f"{self.warmup:,} of warm-up, from seed {self.seed}.",
                f"Largest R-hat {self.r_hat.max():.3f}   smallest ESS {self.ess.min():.0f} "
                f"(tails {self.ess_tail.min():.0f})   divergences {self.divergences}",
            ]
        lines.append("Estimates are medians, with their SDs and central 95% intervals.")
        lines += [f"Warning: {warning}" for warning in self.warnings]
        lines += ["", "Priors", *(f"  {line}" for line in self.priors)]
        tables = [
            ("Coefficients", _rounded(summary.parametric(self.model, self.coef))),
            ("SDs of smooths and random effects", _rounded(self.smoothing)),
            *summary.rate_tables(self.model, self.predict),
        ]
        return wrapped([*lines, *summary.sections(tables)])

    def __repr__(self) -> str:
        state = ", from the prior" if self.prior_only else "" if self.converged else ", not converged"
        return f"<jcrr.Posterior of {'; '.join(self.model.describe())}: {self.diverging.size} draws{state}>"

    @cached_property
    def _scores(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        if self.prior_only:
            raise ModelError("Draws from the prior alone have no DIC, WAIC or LOO. Leave out `prior_only`.")
        return criteria.score(self.model, self.draws)

    def _table(self, draws: np.ndarray, names: Any, own: slice) -> pd.DataFrame:
        pooled = draws.reshape(self.diverging.size, len(names))
        lower, median, upper = percentiles.central(pooled, 0.95, "linear")
        columns = {"estimate": median, "se": pooled.std(axis=0, ddof=1), "lower": lower, "upper": upper}
        return pd.DataFrame({**columns, "r_hat": self.r_hat[own], "ess": self.ess[own]}, pd.Index(names))


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(r_hat=table["r_hat"].map("{:.3f}".format), ess=table["ess"].round().astype(int))
