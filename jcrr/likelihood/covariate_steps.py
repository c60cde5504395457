"""A covariate with a process, beside a family's states, in the plain recursion.

Each state is split into slots. Slot 0 holds the animal's latest recorded value, and the others the points of
the grid. A living animal is in slot 0 at the occasions with a recorded value, and on the grid at all others.
A dead one keeps the slot in which it died. A step is normal, and may depend on the value and on the state
from which it starts. `source` runs over the states that differ in it, and is usually 1 long.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jcrr.likelihood.cases import Cases, by_slot
from jcrr.likelihood.links import IMPOSSIBLE
from jcrr.likelihood.tables import pick

FEW_KINDS = 8  # up to this many in an interval, one large matrix product is faster than many small ones
WIDEST_LOG_SD = 100.0

StepFunction = Callable[..., tuple[Array, Array, Array]]


class Records(NamedTuple):
    """The covariate at one occasion of each history, or at several."""

    is_recorded: Bool[Array, "history *occasion"]
    value: Float[Array, "history *occasion"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Track:
    """All that the recursion needs of the covariate."""

    grid: Float[Array, " point"]
    records: Records
    steps: list[Cases]
    """The linear predictors of the process: at recorded values and then, if they use it, on the grid."""
    kinds: Int[Array, "interval kind"]
    """Of the last of those, the cells from which an animal steps within the grid in each interval."""
    kind: Int[Array, "history interval"]
    """A position among them."""
    first: Records
    start: Cases | None
    """The mean and the log SD at first capture. None where that value is conditioned on."""
    is_followed: Bool[Array, " history"]
    names: tuple[str, ...] = field(metadata={"static": True})
    """Of the arguments of `step`, and then of `start`."""
    step: StepFunction = field(metadata={"static": True})

    def normals(self, linear: Array) -> list[Float[Array, "cell slot source 3"]]:
        """The slope, shift and log SD of each case of a step."""
        return [normals(cases, self.names, self.step, linear) for cases in self.steps]

    def by_interval(self) -> tuple[Any, ...]:
        """The last arguments of `step_back`, with a leading axis over the intervals."""
        starts, ends = (
            Records(*(array.T[part] for array in self.records)) for part in (np.s_[:-1], np.s_[1:])
        )
        return starts, ends, [cases.cell.T for cases in self.steps], self.kinds, self.kind.T

    def initial(self, linear: Array) -> tuple[Float[Array, "history slot source"], Float[Array, " history"]]:
        """The weight of each slot at first capture, and the log of a factor that was taken out."""
        is_recorded = self.first.is_recorded[:, None, None]
        if self.start is None:
            at_value = jnp.ones_like(self.first.value)[:, None, None]
            return jnp.pad(at_value, ((0, 0), (0, len(self.grid)), (0, 0))), 0 * self.first.value
        mean, log_sd = (
            pick(self.start.arguments[name].values(linear), self.start.cell) for name in self.names[-2:]
        )
        at_value = jnp.where(
            is_recorded, log_normal(self.first.value[:, None, None], mean, log_sd), IMPOSSIBLE
        )
        log_factor = jnp.where(self.first.is_recorded, jax.lax.stop_gradient(at_value).max(axis=(1, 2)), 0.0)
        on_grid = log_normal(self.grid[None, :, None], mean, log_sd)
        # A value that is neither recorded nor followed up must not count, however the grid cuts it off.
        on_grid = jnp.where(
            self.is_followed[:, None, None], self._spacing * jnp.exp(on_grid), jax.nn.softmax(on_grid, axis=1)
        )
        at_value = jnp.exp(at_value - log_factor[:, None, None])
        return jnp.concatenate([at_value, jnp.where(is_recorded, 0.0, on_grid)], axis=1), log_factor

    def step_back(
        self,
        steps: list[Array],
        alive: tuple[bool, ...],
        rest: Float[Array, "history slot state"],
        start: Records,
        end: Records,
        cells: list[Array],
        kinds: Array,
        kind: Array,
    ) -> tuple[Float[Array, "history slot source state"], Float[Array, " history"]]:
        """From the slots at an interval's end to those at its start, and the log of a factor taken out."""
        grid, living = self.grid, rest[..., np.flatnonzero(alive)]
        slope, shift, log_sd = jnp.unstack(by_slot(steps, cells), axis=-1)
        values = jnp.column_stack([start.value, jnp.broadcast_to(grid, (len(rest), len(grid)))])
        mean = slope * values[..., None] + shift
        can_start = ((jnp.arange(len(grid) + 1) == 0)[None] == start.is_recorded[:, None])[..., None]
        is_recorded = end.is_recorded[:, None, None]

        log_landing = log_normal(end.value[:, None, None], mean, log_sd)
        log_landing = jnp.where(can_start & is_recorded, log_landing, IMPOSSIBLE)
        log_factor = jnp.where(end.is_recorded, jax.lax.stop_gradient(log_landing).max(axis=(1, 2)), 0.0)
        landing = jnp.exp(log_landing - log_factor[:, None, None])[..., None] * living[:, :1, None]

        from_recorded = self._onto_grid(mean[:, 0], log_sd[:, 0]) @ living[:, 1:]
        slope, shift, log_sd = jnp.unstack(pick(steps[-1], kinds), axis=-1)
        matrices = self._onto_grid(slope * grid[None, :, None] + shift, log_sd)
        spread = jnp.concatenate([from_recorded[:, None], _from_grid(matrices, kind, living[:, 1:])], axis=1)

        living = jnp.where(is_recorded[..., None], landing, jnp.where(can_start[..., None], spread, 0.0))
        dead = jnp.broadcast_to(
            jnp.where(is_recorded, 0.0, rest)[:, :, None], (*living.shape[:3], len(alive))
        )
        return dead.at[..., np.flatnonzero(alive)].set(living), log_factor

    @property
    def _spacing(self) -> Array:
        return self.grid[1] - self.grid[0]

    def _onto_grid(self, mean: Array, log_sd: Array) -> Array:
        points = self.grid.reshape(*[1] * mean.ndim, -1)
        weights = self._spacing * jnp.exp(log_normal(points, mean[..., None], log_sd[..., None]))
        if len(self.steps) == 1:
            return weights
        # Far beyond the data, an SD that depends on the value may be too small for any grid.
        return weights / jnp.maximum(weights.sum(axis=-1, keepdims=True), 1.0)


def normals(
    cases: Cases, names: tuple[str, ...], step: StepFunction, linear: Array
) -> Float[Array, "cell slot source 3"]:
    values = {name: each.values(linear) for name, each in cases.arguments.items()}
    interval = values.pop("interval")[..., None] if "interval" in values else None
    own = jnp.broadcast_arrays(*(values[name] for name in names if name in values))
    return jnp.stack(jnp.broadcast_arrays(*step(jnp, interval, *own)), axis=-1)


def log_normal(value: Array, mean: Array, log_sd: Array) -> Array:
    log_sd = jnp.clip(log_sd, -WIDEST_LOG_SD, WIDEST_LOG_SD)
    return -0.5 * ((value - mean) * jnp.exp(-log_sd)) ** 2 - log_sd - 0.5 * math.log(2 * math.pi)


def _from_grid(matrices: Float[Array, "kind point source point"], kind: Array, rest: Array) -> Array:
    if len(matrices) > FEW_KINDS:
        return jnp.einsum("hgfj,hjs->hgfs", pick(matrices, kind), rest)
    chosen = jax.nn.one_hot(kind, len(matrices), dtype=rest.dtype)
    return jnp.einsum("hkjs,kgfj->hgfs", chosen[:, :, None, None] * rest[:, None], matrices)
