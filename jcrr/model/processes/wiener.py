"""A covariate that drifts (Bonner and Schwarz 2006)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jcrr.model.parameters import Parameter
from jcrr.model.processes.process import Process


@dataclass(frozen=True, kw_only=True)
class Wiener(Process):
    """w' = w + drift dt + sd sqrt(dt) e.

    `drift` and `sd` are formulas or fixed numbers. `initial` and `grid` are as for `AR1`.
    """

    drift: str | float = "~ time"
    sd: str | float = "~ 1"

    def parameters(self) -> dict[str, Parameter]:
        return self.by_name(
            Parameter("drift", "real", f"Drift of {self.name}", self.drift, has_units=True, per_time=True),
            Parameter("sd", "positive", f"SD of a step in {self.name}", self.sd),
        )

    @staticmethod
    def step(xp: Any, interval: Any, *linear: Any) -> tuple[Any, Any, Any]:
        drift, log_sd = linear
        interval = 1.0 if interval is None else interval
        return xp.ones_like(drift), drift * interval, log_sd + 0.5 * xp.log(interval)

    @staticmethod
    def guess(start: np.ndarray, end: np.ndarray, elapsed: np.ndarray) -> tuple[float, ...]:
        drift = (end - start).sum() / elapsed.sum()
        variance = ((end - start - drift * elapsed) ** 2 / elapsed).mean()
        return drift, 0.5 * np.log(max(variance, 1e-300))
