"""A model's prior: the user's distributions where they are given, and the defaults elsewhere."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jcrr.errors import ModelError, suggest
from jcrr.inference.nuts import defaults, distributions
from jcrr.inference.nuts.density import SD_FREEDOM, Density, Given, draw_given
from jcrr.inference.nuts.quantities import Quantities, catalogue, cells_of
from jcrr.inference.problem import Problem
from jcrr.model.model import Model

MOST_LISTED = 40  # names, in an error


@dataclass(frozen=True)
class Prior:
    """The scaled coefficients are `matrix @ y + offset`, over the first of the quantities y.

    A penalised coefficient is its own y. It is normal about 0, with a precision of `held` plus each row of
    `weights` over the square of its SD. The logs of those SDs are the last y plus `sd_offset`.
    """

    density: Density
    matrix: np.ndarray
    offset: np.ndarray
    held: np.ndarray
    weights: np.ndarray
    sd_offset: np.ndarray
    lines: tuple[str, ...]
    improper: tuple[str, ...]

    def scaled(self, y: np.ndarray) -> np.ndarray:
        return y[..., : len(self.offset)] @ self.matrix.T + self.offset

    def log_sds(self, y: np.ndarray) -> np.ndarray:
        return y[..., len(self.offset) :] + self.sd_offset

    def precision(self, y: np.ndarray) -> np.ndarray:
        return self.held + np.exp(-2 * self.log_sds(y)) @ self.weights

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """[draw, quantity]: independent draws of y."""
        if self.improper:
            raise ModelError(f"A flat prior has no draws. Give `{self.improper[0]}` a proper one.")
        shape = count, len(self.density.normal)
        half_t = np.log(np.abs(random.standard_t(SD_FREEDOM, shape)))
        y = np.where(np.asarray(self.density.half_t) > 0, half_t, random.standard_normal(shape))
        for given in self.density.given:
            y[:, given.at] = draw_given(given, random.integers(2**32, size=(count, 2), dtype=np.uint32))
        # Very vague priors, such as InverseGamma(0.001, 0.001), have draws beyond what a double can hold.
        y = np.nan_to_num(y, nan=np.nan, posinf=200.0, neginf=-200.0)
        y[:, len(self.offset) :] = np.clip(y[:, len(self.offset) :], -200.0, 200.0)
        penalised = np.flatnonzero(self.held + self.weights.sum(axis=0))
        y[:, penalised] /= np.sqrt(self.precision(y)[:, penalised])
        return y


def prior_of(model: Model, priors: Mapping[str, Any] | None) -> Prior:
    size, sampled = len(model.penalised), np.array([each.sp is None for each in model.penalties], bool)
    rows, centres = np.diag(1 / np.where(model.penalised, np.diag(model.basis), 1.0)), np.zeros(size)
    owner = np.full(size + sampled.sum(), "", object)
    given, lines, improper = [], [], []
    for name, wanted, distribution in _matched(model, priors):
        at, text = _unclaimed(name, wanted, owner), ""
        if wanted.predictor is not None:
            at, cells, text = cells_of(model, wanted.predictor, at)
            rows[at] = cells
        distribution = distributions.checked(name, distribution, wanted.link, len(at))
        owner[at] = name
        given.append(Given(distribution, at, wanted.link))
        lines.append(f"{name} ~ {distributions.in_words(distribution)}{text}")
        improper += [] if distributions.is_proper(distribution) else [name]

    normal, half_t, sd_offset = np.zeros(len(owner)), np.zeros(len(owner)), []
    for predictor in model.predictors.values():
        if not predictor.design.names:
            continue
        typical = defaults.typical_rows(model, predictor)
        labels = np.repeat(
            *zip(*((term.label, len(term.names)) for term in predictor.design.terms), strict=True)
        )
        for default in defaults.of_coefficients(model, predictor, typical):
            if (left := owner[default.at] == "").any():
                at = default.at[left]
                rows[at], centres[at], normal[at] = default.rows[left], default.centres[left], 1.0
                lines.append(
                    f"{predictor.name}[{labels[at[0] - predictor.offset]}] ~ {default.text} (default)"
                )
        for penalty in model.penalties:
            if not penalty.weights[predictor.columns].any():
                continue
            if penalty.sp is None and owner[size + len(sd_offset)]:
                sd_offset.append(0.0)
            elif penalty.sp is None:
                scale = defaults.sd_scale(predictor, typical, penalty.weights)
                half_t[size + len(sd_offset)] = 1.0
                sd_offset.append(np.log(scale))
                lines.append(f"sd({penalty.label}) ~ half-t({SD_FREEDOM:g}) with scale {scale:.3g} (default)")
            elif penalty.sp:
                lines.append(f"sd({penalty.label}) = {penalty.sp**-0.5:.4g}, from `sp`")

    rows = rows @ model.basis
    lengths = np.linalg.norm(rows, axis=1)
    matrix, weights = np.linalg.inv(rows / lengths[:, None]) / lengths, Problem(model).penalty_weights
    return Prior(
        density=Density(tuple(given), normal, half_t),  # type: ignore[arg-type]
        matrix=matrix,
        offset=matrix @ centres,
        held=np.array([each.sp or 0.0 for each in model.penalties]) @ weights,
        weights=weights[sampled],
        sd_offset=np.array(sd_offset),
        lines=tuple(lines),
        improper=tuple(improper),
    )


def _matched(model: Model, priors: Any) -> list[tuple[str, Quantities, Any]]:
    """The user's priors, the most specific first. Spaces in a name do not count."""
    if priors is None:
        return []
    if not isinstance(priors, Mapping):
        raise ModelError(
            f'`priors` maps names to distributions, as in `{{"p": Beta(1, 1)}}`, not {priors!r}.'
        )
    names = catalogue(model)
    spelt = {_squeezed(name): name for name in names}
    found = []
    for name, distribution in priors.items():
        if name not in names and _squeezed(name) not in spelt:
            raise ModelError(_unknown(model, str(name), names))
        name = name if name in names else spelt[_squeezed(name)]
        found.append((name, names[name], distribution))
    return sorted(found, key=lambda each: (each[1].kind, each[1].at[0]))


def _unclaimed(name: str, wanted: Quantities, owner: np.ndarray) -> np.ndarray:
    at = wanted.at[owner[wanted.at] == ""]
    if not at.size:
        others = ", ".join(f"`{other}`" for other in dict.fromkeys(owner[wanted.at]))
        raise ModelError(f"All that `{name}` covers already has a prior, from {others}. Keep one of them.")
    return at


def _unknown(model: Model, name: str, names: Mapping[str, Quantities]) -> str:
    hint = suggest(name, names)
    hint = f"{hint} " if hint.startswith("Did") else ""
    for penalty in model.penalties:
        if _squeezed(penalty.label).removesuffix("]") in _squeezed(name) and penalty.sp != 0:
            hint = (
                f"Penalised coefficients are normal, so put the prior on `sd({penalty.label})`. "
                if penalty.sp is None
                else f"The formula fixes the SD of `{penalty.label}` with `sp`. "
            )
    listed = ", ".join(f"`{each}`" for each in list(names)[:MOST_LISTED])
    more = ", and the other unpenalised coefficients in `model.parameter_names`" * (len(names) > MOST_LISTED)
    return f"There is no `{name}` to put a prior on. {hint}The names are {listed}{more}."


def _squeezed(name: Any) -> str:
    return "".join(str(name).split())
