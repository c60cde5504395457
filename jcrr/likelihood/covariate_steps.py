"""A covariate with a process, beside a family's states, in the plain recursion.

Each state is split into slots. Slot 0 holds the animal's latest recorded value, and the others the points of
the grid. A living animal is in slot 0 at the occasions with a recorded value, and on the grid at all others.
A dead one keeps the slot in which it died.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jcrr.likelihood.dynamics import Dynamics
from jcrr.likelihood.links import IMPOSSIBLE
from jcrr.likelihood.tables import pick

FEW_KINDS = 8  # up to this many in an interval, one large matrix product is faster than many small ones


class Records(NamedTuple):
    """The covariate at one occasion of each history, or at several."""

    is_recorded: Bool[Array, "history *occasion"]
    features: Float[Array, "history *occasion feature"]


class Track(NamedTuple):
    """All that the recursion needs of the covariate."""

    dynamics: Dynamics
    records: Records
    kinds: Int[Array, "interval kind"]
    """The kinds of step that occur in each interval."""
    kind: Int[Array, "history interval"]
    """A position among those."""
    first: Records
    initial_kind: Int[Array, " history"]
    """-1 where the first value is conditioned on."""

    def by_interval(self) -> tuple[Records, Records, Array, Array]:
        """The last arguments of `step_back`, with a leading axis over the intervals."""
        records = Records(*(jnp.moveaxis(array, 1, 0) for array in self.records))
        starts, ends = (Records(*(array[part] for array in records)) for part in (np.s_[:-1], np.s_[1:]))
        return starts, ends, self.kinds, self.kind.T

    def initial(self, natural: Array) -> tuple[Float[Array, "history slot"], Float[Array, " history"]]:
        """The weight of each slot at first capture, and the log of a factor that was taken out."""
        is_drawn, is_recorded = self.initial_kind >= 0, self.first.is_recorded
        form = pick(natural, jnp.maximum(self.initial_kind, 0))[:, 0]
        on_grid = jnp.where((is_drawn & ~is_recorded)[:, None], form @ self.dynamics.features.T, IMPOSSIBLE)
        weights = jnp.column_stack([is_recorded.astype(form.dtype), self.dynamics.spacing * jnp.exp(on_grid)])
        return weights, jnp.where(is_drawn & is_recorded, (form * self.first.features).sum(axis=1), 0.0)

    def step_back(
        self,
        natural: Array,
        alive: tuple[bool, ...],
        rest: Float[Array, "history slot state"],
        start: Records,
        end: Records,
        kinds: Array,
        kind: Array,
    ) -> tuple[Float[Array, "history slot state"], Float[Array, " history"]]:
        """From the slots at an interval's end to those at its start, and the log of a factor taken out."""
        grid, spacing = self.dynamics.features, self.dynamics.spacing
        forms, living = pick(natural, kinds), rest[..., np.flatnonzero(alive)]
        own = pick(forms, kind)
        can_start = (jnp.arange(len(grid) + 1) == 0)[None] == start.is_recorded[:, None]

        towards = (own * end.features[:, None]).sum(axis=2)
        log_landing = jnp.column_stack([(towards * start.features).sum(axis=1), towards @ grid.T])
        log_landing = jnp.where(can_start & end.is_recorded[:, None], log_landing, IMPOSSIBLE)
        log_factor = jnp.where(end.is_recorded, jax.lax.stop_gradient(log_landing).max(axis=1), 0.0)
        landing = jnp.exp(log_landing - log_factor[:, None])[..., None] * living[:, :1]

        leap = jnp.exp((start.features[:, :, None] * own).sum(axis=1) @ grid.T)
        from_recorded = (leap[..., None] * living[:, 1:]).sum(axis=1, keepdims=True)
        matrices = jnp.exp(jnp.einsum("ga,kab,jb->kgj", grid, forms, grid))
        spread = spacing * jnp.concatenate([from_recorded, _from_grid(matrices, kind, living[:, 1:])], axis=1)

        is_recorded = end.is_recorded[:, None, None]
        living = jnp.where(is_recorded, landing, jnp.where(can_start[..., None], spread, 0.0))
        return jnp.where(is_recorded, 0.0, rest).at[..., np.flatnonzero(alive)].set(living), log_factor


def _from_grid(matrices: Float[Array, "kind point point"], kind: Array, rest: Array) -> Array:
    if len(matrices) > FEW_KINDS:
        return pick(matrices, kind) @ rest
    chosen = jax.nn.one_hot(kind, len(matrices), dtype=rest.dtype)
    return jnp.einsum("hkjs,kgj->hgs", chosen[:, :, None, None] * rest[:, None], matrices)
