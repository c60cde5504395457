"""The cells at which a rate is wanted, as functions of the coefficients. Every kind of result uses these."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jcrr.design.design import variables_of
from jcrr.design.values import Frame, is_factor, level_name, level_names, take
from jcrr.errors import ModelError, suggest, warn
from jcrr.model.learning import Cells
from jcrr.model.links import LINKS, Link
from jcrr.model.model import Model
from jcrr.model.predictor import Predictor, stays
from jcrr.model.unobserved import Covariate, as_states

MOST_ENTRIES = 100_000_000  # cells times coefficients


@dataclass(frozen=True)
class Request:
    """A rate that is its link's inverse at `matrix @ theta`, except where it is fixed."""

    table: pd.DataFrame
    predictor: Predictor
    matrix: np.ndarray
    fixed: np.ndarray
    """NaN where the rate is estimated."""
    unknown: np.ndarray
    """The data had no cell with this combination of levels."""

    def __getitem__(self, cells: slice) -> "Request":
        arrays: dict[str, Any] = {
            name: x[cells] for name, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return replace(self, table=self.table.iloc[cells], **arrays)

    @property
    def link(self) -> Link:
        return LINKS[self.predictor.link]

    def linear(self, theta: np.ndarray) -> np.ndarray:
        """[..., cell] on the scale of the link, from [..., coefficient]."""
        return theta[..., self.predictor.columns] @ self.matrix.T

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """[cell, the predictor's own coefficient]."""
        return self.matrix

    def scaled_jacobian(self, theta: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """[cell, scaled coefficient]."""
        return self.jacobian(theta) @ basis[self.predictor.columns]

    def values(self, theta: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.fixed), self.link.inverse(self.linear(theta)), self.fixed)


@dataclass(frozen=True)
class MoveRequest(Request):
    """Transition probabilities, on the logit scale. `matrix` is [cell, destination, coefficient]."""

    shares: np.ndarray
    """[cell, destination]: staying put and the free moves, which share `left` of the probability."""
    left: np.ndarray
    to: np.ndarray

    def _softmax(self, theta: np.ndarray) -> np.ndarray:
        eta = np.where(
            self.shares, np.tensordot(theta[..., self.predictor.columns], self.matrix, (-1, -1)), -np.inf
        )
        odds = np.exp(eta - eta.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)

    def _split(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shares, then the wanted one's probability and its complement, each without cancellation."""
        shares, wanted = self._softmax(theta), np.arange(self.shares.shape[1]) == self.to[:, None]
        own, others = (self.left * (shares * part).sum(axis=-1) for part in (wanted, ~wanted))
        return shares, np.maximum(own, 1e-300), np.maximum(others + (1 - self.left), 1e-300)

    def linear(self, theta: np.ndarray) -> np.ndarray:
        _, own, others = self._split(theta)
        return np.log(own) - np.log(others)

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        shares, _, others = self._split(theta)
        contrasts = self.matrix[np.arange(len(self.to)), self.to][:, None] - self.matrix
        return np.einsum("cd,cdk->ck", shares, contrasts) / others[:, None]


def request(model: Model, rate: str, newdata: Any = None, *, random: bool = True) -> Request:
    """Without `newdata`, every distinct cell. Without `random`, the random effects are left out."""
    if rate not in model.predictors:
        raise ModelError(f"The model has no rate `{rate}`. {suggest(rate, model.predictors)}")
    predictor = model.predictors[rate]
    names = predictor.variables_for(random=random)
    if newdata is None:
        frame, table = every_cell(model, rate, list(dict.fromkeys([*names, *predictor.fix_variables])))
    else:
        frame, table = _given_cells(model, predictor, names, newdata)
    if len(table) * len(predictor.design.names) > MOST_ENTRIES:
        raise ModelError(
            f"`{rate}` has {len(table):,} cells, too many to predict at once. Pass fewer as `newdata`."
        )
    if rate == "psi":
        return _moves(table, predictor, frame, random)
    return Request(table, predictor, *_rows(predictor, frame, len(table), random))


def _rows(
    predictor: Predictor, frame: Frame, size: int, random: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # Cells are fixed by the conditions whose variables were given; without them the curve itself is meant.
    fixed = predictor.knowing(frame).fixed(frame, size)
    free = np.flatnonzero(np.isnan(fixed))
    matrix, unknown, part = (
        np.zeros((size, len(predictor.design.names))),
        np.zeros(size, bool),
        take(frame, free),
    )
    matrix[free] = predictor.design.matrix(part, len(free), random=random)
    unknown[free] = predictor.design.unknown(part, len(free)) | (not predictor.design.names)
    if not np.isfinite(matrix).all():
        row = int(np.isfinite(matrix).all(axis=1).argmin())
        raise ModelError(
            f"A term of `{predictor.name}` is not a finite number in row {row + 1}. Leave that row out."
        )
    return matrix, fixed, unknown


def _moves(table: pd.DataFrame, predictor: Predictor, frame: Frame, random: bool) -> MoveRequest:
    size, count, to = len(table), len(frame["to"].categories), frame["to"].codes.astype(int)
    spread = take(frame, np.repeat(np.arange(size), count))
    spread["to"] = pd.Categorical.from_codes(np.tile(np.arange(count), size), dtype=frame["to"].dtype)
    matrix, fixed, unknown = (
        a.reshape(size, count, *a.shape[1:]) for a in _rows(predictor, spread, size * count, random)
    )
    shares, left = (
        np.isnan(fixed) | stays(spread).reshape(size, count),
        np.maximum(1 - np.nansum(fixed, axis=1), 0),
    )
    settled = np.where((shares.sum(axis=1) == 1) | (left < 1e-12), left, np.nan)
    own = np.where(shares[np.arange(size), to], settled, fixed[np.arange(size), to])
    return MoveRequest(table, predictor, matrix, own, unknown.sum(axis=1) > 0, shares, left, to)


def every_cell(model: Model, rate: str, names: list[str]) -> tuple[Frame, pd.DataFrame]:
    cells = model.cells(rate)
    if isinstance(model.unobserved, Covariate) and model.unobserved.name in names:
        cells = Cells(cells.predictor, cells.known, [], {})
    frame, size = cells.frame(names)
    table = pd.DataFrame(frame, index=range(size))
    table = (
        table.drop_duplicates().sort_values(names, ignore_index=True)
        if names
        else pd.DataFrame(index=range(1))
    )
    frame = {name: table[name].array if is_factor(frame[name]) else table[name].to_numpy() for name in names}
    return frame, pd.DataFrame({name: _plain(value) for name, value in frame.items()}, index=table.index)


def _plain(value: Any) -> Any:
    """Numeric levels such as years become numbers again, so that they can be compared and plotted."""
    if not is_factor(value):
        return value
    return np.asarray(value) if value.categories.dtype.kind in "iuf" else value.remove_unused_categories()


def _given_cells(
    model: Model, predictor: Predictor, names: list[str], newdata: Any
) -> tuple[Frame, pd.DataFrame]:
    table = _as_table(newdata)
    if predictor.name == "psi" and "state" in table and "to" not in table:
        table = table.merge(pd.DataFrame({"to": model.data.state_names}), how="cross")
    if missing := [name for name in names if name not in table]:
        raise ModelError(
            f"`newdata` lacks `{missing[0]}`. `{predictor.name}` needs the columns {', '.join(names)}."
        )
    names = list(dict.fromkeys([*names, *(name for name in predictor.fix_variables if name in table)]))
    only_random = set(names) - set(variables_of(predictor.design.systematic))
    frame = {}
    for name in names:
        column = table[name]
        if column.isna().any():
            raise ModelError(
                f"`newdata` has no `{name}` in row {int(column.isna().argmax()) + 1}. Fill it in."
            )
        like = (
            as_states(model.data)
            if name in ("state", "to") and model.data.state_names
            else model.example(name)
        )
        if name in ("Time", "Cohort") and _are_labels(column, model):
            warn(f"`{name}` counts time from 0 at the first occasion, but `newdata` seems to give labels.")
        frame[name] = _convert(name, column, like, name in only_random - set(predictor.fix_variables))
    return frame, table


def _are_labels(column: pd.Series, model: Model) -> bool:
    return bool(
        column.isin(model.data.labels).all()
        and column.dtype.kind in "iuf"
        and column.min() > 2 * model.data.times[-1]
    )


def _as_table(newdata: Any) -> pd.DataFrame:
    if hasattr(newdata, "to_dict") and not isinstance(newdata, pd.DataFrame | pd.Series):
        newdata = newdata.to_dict(as_series=False)
    try:
        scalars = isinstance(newdata, dict) and all(np.ndim(value) == 0 for value in newdata.values())
        return pd.DataFrame(newdata, index=[0] if scalars else None).copy()
    except (ValueError, TypeError) as error:
        raise ModelError(
            f"`newdata` must be a data frame, or a mapping of equally long columns ({error})."
        ) from None


def _convert(name: str, column: pd.Series, like: Any, new_levels: bool) -> Any:
    if not is_factor(like):
        try:
            return column.to_numpy(float)
        except (TypeError, ValueError):
            raise ModelError(
                f"`{name}` is a number in the data, but not in `newdata`. Give numbers."
            ) from None
    codes, levels = pd.factorize(column)
    given, known = [level_name(level) for level in levels], level_names(like)
    # Ages are not a closed list: which of them occur depends on the rate.
    if name == "age" and pd.api.types.is_numeric_dtype(column):
        return pd.Categorical(column.to_numpy())
    if strange := [level for level in given if level not in known]:
        if not new_levels:
            raise ModelError(
                f"`{name}` has no level `{strange[0]}` in the data. {suggest(strange[0], known)}"
            )
        return pd.Categorical.from_codes(codes, given)
    return pd.Categorical.from_codes(
        np.array([known.index(level) for level in given], int)[codes], dtype=like.dtype
    )
