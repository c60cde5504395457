"""The plain likelihood of any family, and where each animal was, given its whole history."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jcrr.likelihood.cases import Cases, by_slot
from jcrr.likelihood.covariate_steps import Track
from jcrr.likelihood.hidden_markov import Rules, backwards
from jcrr.likelihood.objective import automatic_gradient, automatic_hessian


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Plain:
    """The pieces are the histories.

    Each stage has its cases at the recorded values and then, if it uses a process's covariate, on the grid.
    """

    matrix: Float[Array, "row coefficient"]
    start: list[Cases]
    move: list[Cases]
    see: list[Cases]
    followed: Bool[Array, "history interval"]
    track: Track | None
    rules: Rules = field(metadata={"static": True})

    def log_pieces(self, z: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        return self._log_histories(z, None)

    def gradient(self, z: Array, counts: Array) -> tuple[Array, Array]:
        return automatic_gradient(self, z, counts)

    def hessian(self, z: Array, counts: Array) -> tuple[Array, Array, Array]:
        return automatic_hessian(self, z, counts)

    def occupancy(self, z: Array) -> Float[Array, "history occasion slot state"]:
        """The derivative of a history's log-probability in the weight of a state is that state's chance."""
        histories, intervals = self.followed.shape
        tilts = jnp.ones((intervals + 1, histories, self._slots, len(self.rules.alive)), z.dtype)
        return jax.grad(lambda each: self._log_histories(z, each).sum())(tilts).swapaxes(0, 1)

    @property
    def _slots(self) -> int:
        return 1 if self.track is None else 1 + len(self.track.grid)

    def _log_histories(self, z: Array, tilts: Array | None) -> Array:
        linear, track, rules = self.matrix @ z, self.track, self.rules
        starts, moves, sightings = (
            [cases.evaluate(rules, stage, linear) for cases in getattr(self, stage)]
            for stage in ("start", "move", "see")
        )
        normals: Any = track and track.normals(linear)

        def step(rest: Array, now: tuple[Any, ...]) -> tuple[Array, Array, Array]:
            move_cells, see_cells, covariate = now
            rest, move = rest * by_slot(sightings, see_cells), by_slot(moves, move_cells)
            if track is None:
                return move, rest, jnp.zeros(len(rest), z.dtype)
            stepped, log_factor = track.step_back(normals, rules.alive, rest, *covariate)
            if stepped.shape[2] == 1:
                return move, stepped[:, :, 0], log_factor
            # The covariate's step depends on the state that the animal leaves.
            return (
                move * stepped[:, :, rules.position_of_states(stepped.shape[2])],
                jnp.ones_like(rest),
                log_factor,
            )

        cells = [[cases.cell.T for cases in stage] for stage in (self.move, self.see)]
        last = jnp.ones((len(self.followed), self._slots, len(rules.alive)), z.dtype)
        rest = backwards(
            step,
            (*cells, track and track.by_interval()),
            self.followed.T,
            last if tilts is None else tilts[-1],
            rules.alive,
            None if tilts is None else tilts[:-1],
        )
        weights = by_slot(starts, [cases.cell for cases in self.start])
        if track is None:
            return rest.log_total(weights, rules.alive)
        slots, log_factor = track.initial(linear)
        return log_factor + rest.log_total(
            weights * slots[..., rules.position_of_states(slots.shape[2])], rules.alive
        )
