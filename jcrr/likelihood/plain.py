"""The plain likelihood of any family, and where each animal was, given its whole history."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jcrr.likelihood.arguments import Argument
from jcrr.likelihood.covariate_steps import Track
from jcrr.likelihood.hidden_markov import Rules, backwards
from jcrr.likelihood.objective import automatic_gradient, automatic_hessian
from jcrr.likelihood.tables import add_rows, pick


class Cases(NamedTuple):
    """The distinct cases in which one of a family's functions is needed."""

    arguments: dict[str, Argument]
    counted: Float[Array, "cell event"]
    """For `see`, 1 for each event that agrees with what was recorded. Otherwise a column of ones."""
    cell: Int[Array, "history *interval"]

    def evaluate(self, rules: Rules, stage: str, linear: Array) -> Float[Array, "cell slot state *state"]:
        values = {name: argument.values(linear) for name, argument in self.arguments.items()}
        shape = len(self.counted), max((each.shape[1] for each in values.values()), default=1)
        values = {name: jnp.broadcast_to(each, shape + each.shape[2:]) for name, each in values.items()}
        chances = rules.chances(stage, jnp, shape, values)
        return (chances * self.counted[:, None, None]).sum(axis=3) if stage == "see" else chances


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
        return 1 if self.track is None else 1 + len(self.track.dynamics.features)

    def _log_histories(self, z: Array, tilts: Array | None) -> Array:
        linear, track, rules = self.matrix @ z, self.track, self.rules
        starts, moves, sightings = (
            [cases.evaluate(rules, stage, linear) for cases in getattr(self, stage)]
            for stage in ("start", "move", "see")
        )
        natural: Any = track and track.dynamics.natural(add_rows(linear, track.dynamics.rows))

        def step(rest: Array, now: tuple[Any, ...]) -> tuple[Array, Array, Array]:
            move_cells, see_cells, covariate = now
            rest, log_factor = rest * _by_slot(sightings, see_cells), jnp.zeros(len(rest), z.dtype)
            if track is not None:
                rest, log_factor = track.step_back(natural, rules.alive, rest, *covariate)
            return _by_slot(moves, move_cells), rest, log_factor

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
        weights = _by_slot(starts, [cases.cell for cases in self.start])
        if track is None:
            return rest.log_total(weights, rules.alive)
        slots, log_factor = track.initial(natural)
        return log_factor + rest.log_total(weights * slots[..., None], rules.alive)


def _by_slot(tables: list[Array], cells: list[Array]) -> Array:
    """Each history's entries, with one slot that stands for all unless the covariate matters."""
    return jnp.concatenate([pick(table, cell) for table, cell in zip(tables, cells, strict=True)], axis=1)
