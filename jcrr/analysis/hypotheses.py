"""The verbs `lrt` and `anodev`."""

from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from jcrr.analysis.compare.candidates import named
from jcrr.analysis.compare.comparable import check_comparable, shared_c_hat
from jcrr.analysis.compare.shared_cells import unnested_rate
from jcrr.arguments import refusal_of
from jcrr.display import Summarised, chance
from jcrr.errors import ModelError, warn
from jcrr.results.fit import Fit

ROUNDING = 1e-3  # of a deviance, or of a count of parameters


@dataclass(frozen=True, repr=False)
class LikelihoodRatio(Summarised):
    statistic: float
    """The fall in -2logL, divided by c-hat."""
    df: float
    p: float
    c_hat: float
    models: tuple[str, ...]
    """The reduced model's name, then the general one's."""

    def summary(self) -> str:
        scaled = f" (divided by c-hat {self.c_hat:.3f})" if self.c_hat != 1 else ""
        result = f"Chi-square = {self.statistic:.3f}{scaled} on {self.df:.4g} df, {_p(self.p)}"
        return "\n".join(["Likelihood-ratio test", *_listed(("reduced", "general"), self.models), result])


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisOfDeviance(Summarised):
    statistic: float
    """F: the covariate's mean deviance over that which it leaves."""
    df: tuple[float, float]
    p: float
    r_squared: float
    """The covariate's share of the deviance between the constant and the general model."""
    table: pd.DataFrame
    """Rows `covariate`, `residual` and `total`; columns `deviance`, `df` and `mean`."""
    models: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def summary(self) -> str:
        table = self.table.to_string(float_format="{:.3f}".format, formatters={"df": "{:.4g}".format})
        result = (
            f"F = {self.statistic:.3f} on {self.df[0]:.4g} and {self.df[1]:.4g} df, {_p(self.p)}. "
            f"The covariate explains {self.r_squared:.1%} of the variation."
        )
        names = _listed(("constant", "covariate", "general"), self.models)
        return "\n".join(["Analysis of deviance", *names, "", table, "", result, *self.notes])


def lrt(reduced: Fit, general: Fit, *, c_hat: float | None = None) -> LikelihoodRatio:
    """Test a model against a more general one of which it is a special case. Either order will do.

    The statistic is divided by `c_hat`, which is by default that of the fits.
    """
    names, [(deviance, df)] = _differences("lrt", reduced, general)
    c_hat = shared_c_hat((reduced, general), c_hat)
    return LikelihoodRatio(deviance / c_hat, df, float(special.chdtrc(df, deviance / c_hat)), c_hat, names)


def anodev(
    constant: Fit, covariate: Fit, general: Fit, *, df: tuple[float, float] | None = None
) -> AnalysisOfDeviance:
    """Test a covariate against the variation that it leaves unexplained. Any order will do.

    The fits have the rate constant, a function of the covariate, and free at every time. As a ratio of
    deviances, F needs no c-hat. `df` replaces the degrees of freedom, to repeat a published test.
    """
    if df is not None and not (
        isinstance(df, tuple | list)
        and len(df) == 2
        and all(isinstance(n, Real) and 0 < n < np.inf for n in df)
    ):
        raise ModelError(f"`df` must be two positive numbers, as in `df=(1, 27)`, not {df!r}.")
    names, (explained, left) = _differences("anodev", constant, covariate, general)
    if left[0] == 0:
        raise ModelError(
            f"`{names[2]}` fits no better than `{names[1]}`, so no variation is left to test against. "
            "Use `jcrr.lrt`."
        )
    table = pd.DataFrame([explained, left], ["covariate", "residual"], ["deviance", "df"])
    table["df"] = table["df"] if df is None else df
    table.loc["total"] = table.sum()
    table["mean"] = table["deviance"] / table["df"]
    ratio = float(table["mean"].iloc[0] / table["mean"].iloc[1])
    used = tuple(table["df"].iloc[:2].tolist())
    notes = (
        _by_coefficients((constant, covariate, general), explained[0] / left[0], used) if df is None else ()
    )
    share = explained[0] / (explained[0] + left[0])
    return AnalysisOfDeviance(ratio, used, float(special.fdtrc(*used, ratio)), share, table, names, notes)


def _by_coefficients(fits: tuple[Fit, ...], ratio: float, used: tuple[float, ...]) -> tuple[str, ...]:
    """Published tests often count coefficients, so that figure is shown too where it differs."""
    df = np.diff([len(fit.theta) for fit in sorted(fits, key=lambda fit: fit.edf)])
    if any(fit.model.penalised.any() for fit in fits) or tuple(df) == used or df.min() < 1:
        return ()
    return (
        f"Not every coefficient is estimable. Counting them all, as RMark does, gives "
        f"F = {ratio * df[1] / df[0]:.3f} on {df[0]} and {df[1]} df.",
    )


def _differences(verb: str, *given: Fit) -> tuple[tuple[str, ...], list[tuple[float, float]]]:
    """The names from the simplest model on, and each step's fall in deviance and its degrees of freedom."""
    for each in given:
        if not isinstance(each, Fit):
            raise ModelError(f"`{verb}` takes results of `jcrr.fit`, not {refusal_of(each)}")
    fits = named(sorted(given, key=lambda fit: fit.edf))
    check_comparable({name: fit.model for name, fit in fits.items()})
    steps = [_step(*simpler, *richer) for simpler, richer in pairwise(fits.items())]
    for name, fit in fits.items():
        if not fit.converged:
            warn(f"`{name}` did not converge, so the test cannot be trusted. See its summary.")
    if any(fit.model.penalised.any() for fit in given):
        warn(
            "With smooths or random effects the degrees of freedom are effective ones, and the p-value is "
            "a rough guide. `jcrr.compare` ranks such models."
        )
    return tuple(fits), steps


def _step(name: str, reduced: Fit, general_name: str, general: Fit) -> tuple[float, float]:
    deviance = 2 * (general.loglik - reduced.loglik)
    df = general.edf - reduced.edf
    if df < ROUNDING:
        raise ModelError(
            f"`{name}` and `{general_name}` both have {general.edf:.4g} parameters, so neither is a special "
            "case of the other. Rank them with `jcrr.compare`."
        )
    if deviance < -ROUNDING:
        raise ModelError(
            f"`{general_name}` has more parameters than `{name}` and yet fits worse. If they are nested, "
            "it stopped short of its maximum: raise `starts`. If not, rank them with `jcrr.compare`."
        )
    if not reduced.model.penalised.any() and (rate := unnested_rate(reduced, general.model)):
        warn(
            f"`{name}` does not seem to be a special case of `{general_name}`, whose `{rate}` cannot take "
            "its values. The test then does not hold: rank them with `jcrr.compare`."
        )
    return deviance if deviance > 1e-7 else 0.0, round(df) if abs(df - round(df)) < 1e-6 else df


def _listed(roles: tuple[str, ...], names: tuple[str, ...]) -> list[str]:
    return [f"  {role + ':':<11}{name}" for role, name in zip(roles, names, strict=True)]


def _p(p: float) -> str:
    return f"p = {chance(p)}".replace("= <", "< ")
