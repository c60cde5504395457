"""The flags that say what becomes of a result."""

# ruff: noqa: RUF009  # Typer reads each option from its default

import io
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jcrr
from jcrr.cli import console, files, syntax
from jcrr.cli.flags import panel
from jcrr.cli.reading import unbootstrapped
from jcrr.errors import JcrrError, suggest

of_output, of_plot = panel("Output"), panel("The plot")
PICTURES = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")


@dataclass(frozen=True)
class Outputs:
    report: str | None = of_output("FILE", "Write one self-contained HTML page.")
    json: str | None = of_output("FILE", "Write the figures as JSON. - is standard output.", "--json")
    csv: str | None = of_output(
        "FILE", "Write the rates with their intervals. - is standard output.", "--csv"
    )
    save: str | None = of_output("FILE", "Keep the result, for jcrr.load, jcrr gof and jcrr simulate.")
    plot: str | None = of_output("FILE", "Draw a rate. The ending gives the format: .png, .pdf, .svg, ...")
    level: float = of_output("SHARE", "The coverage of the rates' intervals in files.", default=0.95)
    rate: str | None = of_plot("NAME", "phi (the default), p, r, psi, a process's parameter, or scores.")
    x: str | None = of_plot("NAME", "The variable along the axis, or two for a surface.", "--x")
    at: list[str] | None = of_plot("NAME=VALUES", "Values for other variables: sex=female.", "--at")
    band: str = of_plot("KIND", "pointwise, simultaneous or none.", default="pointwise")
    panels: bool = of_plot(None, "A panel for each class.", "--panels", default=False)

    def check(self, *inputs: str | None) -> None:
        paths = {f"--{name}": getattr(self, name) for name in ("report", "json", "csv", "save", "plot")}
        files.check(paths, inputs)
        if self.plot is not None and self._format not in PICTURES:
            raise JcrrError(
                f'--plot "{self.plot}" needs an ending that gives the format, such as .png or .pdf.'
            )
        if self.band not in (bands := ("pointwise", "simultaneous", "none")):
            raise JcrrError(f"--band cannot be `{self.band}`. {suggest(self.band, bands)}")
        if not 0 < self.level < 1:
            raise JcrrError(f"--level must be between 0 and 1, such as 0.95, not {self.level:g}.")
        for name in ("rate", "x", "at") if self.plot is None and self.report is None else ():
            if getattr(self, name):
                raise JcrrError(f"--{name} describes a plot. Give --plot FILE too.")

    def check_plot(self, models: list[Any], smoothing: str | None = None) -> None:
        """Before the fit. Of several models it is enough that one can be drawn, since it may be the best."""
        if self.rate == "scores":
            if smoothing not in ("aic", "cv") or not any(model.penalties for model in models):
                raise JcrrError(
                    "--rate scores needs a fit of smooths with --smoothing aic or --smoothing cv."
                )
        elif self.rate or self.x or self.at:
            from jcrr.analysis.plot.layout import Layout

            errors = []
            for model in models:
                try:
                    Layout(model, self.rate or "phi", **self._view)
                except JcrrError as error:
                    errors.append(error)
            if len(errors) == len(models):
                raise errors[0]

    @property
    def _format(self) -> str:
        return Path(self.plot or "").suffix[1:].lower()

    @property
    def _view(self) -> dict[str, Any]:
        names = syntax.items(self.x)
        at = syntax.pairs("--at", self.at, "sex=female", syntax.items)
        return {"x": names[0] if len(names) == 1 else names or None, "at": at}

    def show(self, *parts: Any) -> None:
        """Print, unless a script has asked for standard output."""
        if files.STANDARD_OUTPUT not in (self.json, self.csv):
            for part in parts:
                console.say(console.current().reword_advice(f"{part}\n"))

    def _picture(self, result: Any, kind: str, rate: str) -> bytes:
        view = self._view if rate == (self.rate or "phi") and rate != "scores" else {}
        draw = partial(
            jcrr.plot,
            unbootstrapped(result) if rate == "scores" else result,
            rate,
            level=self.level,
            band=None if self.band == "none" else self.band,
            panels=self.panels,
        )
        try:
            figure = draw(**view)
        except JcrrError as error:
            # Only some of several models had the variables that were asked for, and the best is not one.
            figure = draw()
            console.current().warn(f"The plot ignores --x and --at. {error}")
        figure.savefig(image := io.BytesIO(), format=kind, dpi=200)
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)
        return image.getvalue()

    def write(self, result: Any, run: dict[str, Any], ranking: Any = None) -> None:
        """The saved result comes first, since all else can be made from it."""
        if self.save is not None:
            jcrr.save(result, self.save)
        if self.json is not None:
            from jcrr.cli.export import record
            from jcrr.cli.strict_json import as_json

            files.write(self.json, as_json(record(result, ranking, self.level)))
        if self.csv is not None:
            from jcrr.cli.export import rates, stacked
            from jcrr.data.tables.safe_csv import safe_csv

            files.write(self.csv, safe_csv(stacked(rates(result, self.level))))
        if self.plot is not None:
            files.write(self.plot, self._picture(result, self._format, self.rate or "phi"))
        if self.report is not None:
            from jcrr.cli.report import page

            files.write(
                self.report, page(result, ranking, self.level, partial(self._picture, result, "png"), run)
            )
