"""One HTML page that holds an analysis, with nothing to fetch."""

import base64
import platform
from collections.abc import Callable, Iterator
from datetime import datetime
from importlib import metadata, resources
from numbers import Real
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

import jcrr
from jcrr.analysis.plot import wording
from jcrr.cli import console, export
from jcrr.cli.reading import unbootstrapped
from jcrr.display import CRITERIA, chance, figure
from jcrr.errors import JcrrError
from jcrr.formulas.values import level_name
from jcrr.results import summary

MOST_ROWS = 400
PACKAGES = ("jax", "numpy", "pandas", "scipy", "formulaic", "optax", "numpyro", "matplotlib")
TITLES = CRITERIA | {
    "loglik": "log-likelihood",
    "c_hat": "c-hat",
    "r_hat": "R-hat",
    "ess": "ESS",
    "se": "SE",
    "sd": "SD",
    "chosen_by": "chosen by",
}


class Table(NamedTuple):
    columns: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    omitted: int


def page(
    result: Any, ranking: Any, level: float, picture: Callable[[str], bytes], run: dict[str, Any]
) -> str:
    """`picture` draws a rate as a PNG."""
    model = result.model
    fit = unbootstrapped(result)
    session = console.current()
    kind, tables = export.kind_of(result), export.rates(result, level)
    has_criteria = kind == "posterior" and not result.prior_only
    smoothing = fit.smoothing.dropna(axis=1, how="all")
    context = {
        "kind": kind,
        "data": model.data,
        "heading": summary.heading(model)[1:],
        "gof": _goodness(fit, list(ranking.fits.values()) if ranking is not None else [fit], run),
        "ranking": None if ranking is None else _table(pd.DataFrame(ranking), "model"),
        "figures": _table(_figures(result)),
        "converged": fit.converged or getattr(fit, "prior_only", False),
        "priors": getattr(result, "priors", ()),
        "criteria": _table(result.criteria, "") if has_criteria else None,
        "coefficients": _table(summary.parametric(model, summary.blanked(result.coef)), ""),
        "smoothing": _table(smoothing, "") if len(smoothing) else None,
        "level": f"{100 * level:g}%",
        "rates": list(_rates(result, tables, picture)),
        "scores": None if getattr(fit, "scores", None) is None else _embedded(picture("scores")),
        "legend": [
            text
            for note, text in summary.LEGEND.items()
            if any(note in {*t["note"]} for t in tables.values())
        ],
        "warnings": session.warnings,
        "command": session.command,
        "versions": ", ".join(_versions()),
        "written": datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
    }
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = resources.files("jcrr.cli").joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(context)


def _figures(result: Any) -> pd.DataFrame:
    figures = export.figures(result)
    idle = ["prior_only"] * (not figures.get("prior_only")) + ["qaicc", "c_hat"] * (figures.get("c_hat") == 1)
    return pd.DataFrame([figures]).drop(columns=idle, errors="ignore")


def _goodness(fit: Any, candidates: list[Any], run: dict[str, Any]) -> dict[str, Any]:
    """U-CARE's tests, within the groups that the models tell apart; where they do not hold, simulation."""
    data, session = fit.model.data, console.current()
    used = {name for each in candidates for rate in each.model.predictors.values() for name in rate.variables}
    by = [
        name
        for name, x in data.static.items()
        if name in used and x.dtype == "category" and x.nunique() <= 12
    ]
    tabular = data.has_recaptures and len(data.state_names) < 2
    if not tabular and getattr(fit, "prior_only", False):
        return {"title": "Draws from the prior alone are not tested.", "tables": [], "lines": []}
    try:
        test: Any = jcrr.gof(data, by) if tabular else jcrr.gof(fit, by, **run)
    except JcrrError as error:
        return {"title": f"No test could be made. {error}", "tables": [], "lines": []}
    tables = [test.tests]
    if tabular:
        total = pd.DataFrame([test.total], ["Total"])
        names = {"trap": "trap dependence"}
        tables = [pd.concat([test.tests, total]), test.signed.rename(index=names)]
    lines = [f"c-hat = {test.c_hat:.3f}"] * bool(np.isfinite(test.c_hat)) + [*getattr(test, "notes", ())]
    return {
        "title": test.summary().splitlines()[0] + ".",
        "tables": [_table(table, "test") for table in tables],
        "lines": [session.reword(line) for line in [*lines, test.advice]],
    }


def _rates(
    result: Any, tables: dict[str, pd.DataFrame], picture: Callable[[str], bytes]
) -> Iterator[dict[str, Any]]:
    for name, table in tables.items():
        varies = len(table) > 1
        yield {
            "name": name,
            "title": wording.of_rate(result.model, name),
            "image": _embedded(picture(name)) if varies else None,
            "table": None if export.is_curved(result.model, name) else _table(table),
        }


def _embedded(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


def _table(frame: pd.DataFrame, index: str | None = None) -> Table:
    """`index` is the title of the rows' names, if they are shown."""
    frame = summary.without_empty_notes(frame)
    shown = frame.iloc[:MOST_ROWS]
    variables = list(frame).index("estimate") if "estimate" in frame else 0
    names = [str(name) for name in frame]
    numeric = [dtype.kind in "iuf" for dtype in frame.dtypes]
    columns = [
        [level_name(x) if at < variables else _cell(names[at], x) for x in shown.iloc[:, at]]
        for at in range(len(names))
    ]
    names = [name if at < variables else TITLES.get(name, name) for at, name in enumerate(names)]
    if index is not None:
        names = [index, *names]
        numeric = [False, *numeric]
        columns = [list(map(str, shown.index)), *columns]
    return Table(names, numeric, [list(row) for row in zip(*columns, strict=True)], len(frame) - len(shown))


def _cell(column: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return str(value)
    if np.isnan(number := float(value)):
        return "\N{EN DASH}"
    if isinstance(value, int | np.integer) or column in ("ess", "df"):
        return f"{number:.0f}"
    if column in ("p", "weight"):
        return chance(number)
    if column in ("estimate", "se", "lower", "upper", "sd", "sp"):
        return figure(number)
    return f"{number:.2f}" if column == "edf" else f"{number:.3f}"


def _versions() -> Iterator[str]:
    yield from (f"jcrr {jcrr.__version__}", f"Python {platform.python_version()}")
    yield from (f"{package} {metadata.version(package)}" for package in PACKAGES)
