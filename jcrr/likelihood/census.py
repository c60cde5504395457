"""The likelihood of animals that are followed from before their first capture, a session at a time.

Nothing happens to an animal within a session, so its captures there are one factor `see[s]`. With `there[s]`
the chance of its history so far and of each live state,

    there[s] = (there[s - 1] @ move[s - 1] + arrives[s] * start) * see[s].

The history's probability is what is left at the end, plus what died after the last capture. A ghost is a row
that stands for the animals that were not seen. Its piece is the chance of being seen by its `first` session,
which is summed from what each `see[s]` takes away, since 1 - P(never seen) would lose a small one.

A session with a capture shows that the animal was there, whichever occasions it was caught at. So its factor
is taken out of the recursion, and the many rows that then look alike share one path through it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jcrr.likelihood.arguments import Argument
from jcrr.likelihood.cases import Cases
from jcrr.likelihood.hidden_markov import Rules
from jcrr.likelihood.links import IMPOSSIBLE, TINY, safe_log
from jcrr.likelihood.mixed import Mixed
from jcrr.likelihood.objective import automatic_gradient, automatic_hessian
from jcrr.likelihood.tables import pick


class Paths(NamedTuple):
    """The sessions between which each may arrive, and those of its first and last captures."""

    earliest: Int[Array, " path"]
    latest: Int[Array, " path"]
    first: Int[Array, " path"]
    last: Int[Array, " path"]
    is_ghost: Bool[Array, " path"]
    is_caught: Bool[Array, "path session"]
    missed: Int[Array, "path session"]
    """The pattern of a session with no capture, and otherwise the idle pattern 0."""


class Arrivals(NamedTuple):
    rate: Argument
    cell: Int[Array, "path session"]
    """That of the interval before each session, as in `move`."""
    lengths: Float[Array, " interval"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BySession:
    """The pieces are the rows. Only the live states are followed.

    An animal arrives in the first state, which is the only one in which it can be caught.
    """

    matrix: Float[Array, "line coefficient"]
    path: Int[Array, " row"]
    caught: Int[Array, "row session"]
    """The pattern of a session with a capture, and otherwise 0."""
    paths: Paths
    see: Cases
    """The chance of a capture. Its `cell` is [pattern, occasion]: twice the cell, plus 1 for a capture."""
    move: Cases | None
    """Its `cell` is [path, session], for the interval before the session. None if there is one session."""
    arrivals: Arrivals | None
    session: Int[Array, " occasion"]
    rules: Rules = field(metadata={"static": True})
    shares: Callable[..., Any] | None = field(metadata={"static": True})

    def log_pieces(self, z: Float[Array, " coefficient"]) -> Float[Array, " row"]:
        captures = pick(self._log_patterns(self.matrix @ z), self.caught).sum(axis=1)
        return pick(self._log_paths(z, None), self.path) + captures

    def occupancy(self, z: Array) -> Float[Array, "row occasion 1 state"]:
        """As for the plain likelihood. An animal that has yet to arrive counts among the dead."""
        tilts = jnp.ones((*self.paths.missed.T.shape, len(self._start)), z.dtype)
        live = pick(jax.grad(lambda each: self._log_paths(z, each).sum())(tilts), self.session).swapaxes(0, 1)
        states = jnp.zeros((*live.shape[:2], len(self.rules.alive)), z.dtype).at[..., self._live].set(live)
        dead = 1 - live.sum(axis=2)
        return pick(states.at[..., -1].set(jnp.where(dead > 1e-14, dead, 0.0))[:, :, None], self.path)

    def tallies(self, z: Array) -> Float[Array, "row column"]:
        """For a ghost: its chance of being seen; then, for each session in turn, those of being there, of
        arriving, and of being caught if it is there.
        """
        linear = self.matrix @ z
        moves, arrives, start = self._moves(linear)[0], self._arrives(linear), self._start[None]

        def step(there: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            cell, arriving = now
            there = (there[:, :, None] * pick(moves, cell)).sum(axis=1) + arriving[:, None] * start
            return there, there[:, 0]

        nobody = jnp.zeros((len(arrives), len(self._start)), z.dtype)
        there = jax.lax.scan(step, nobody, (self._move_cells.T, arrives.T))[1].T
        caught = pick(-jnp.expm1(self._log_patterns(linear)), self.paths.missed)
        seen = jnp.exp(self._log_paths(z, None))
        return pick(jnp.hstack([seen[:, None], there, arrives, caught]), self.path)

    @property
    def _live(self) -> np.ndarray:
        return np.flatnonzero(self.rules.alive)

    @property
    def _start(self) -> np.ndarray:
        return np.eye(len(self._live))[0]

    @property
    def _sessions(self) -> Int[Array, " session"]:
        return jnp.arange(self.paths.missed.shape[1], dtype=jnp.int32)

    @property
    def _move_cells(self) -> Int[Array, "path session"]:
        return jnp.zeros_like(self.paths.missed) if self.move is None else self.move.cell

    def _log_patterns(self, linear: Array) -> Float[Array, " pattern"]:
        chance = self.see.evaluate(self.rules, "see", linear)[:, 0, 0]
        missed = jnp.where(chance < 1, jnp.log1p(-jnp.where(chance < 1, chance, 0.0)), IMPOSSIBLE)
        factors = jnp.stack([missed, safe_log(chance)], axis=1).ravel()
        return pick(factors, self.see.cell).sum(axis=1)

    def _moves(self, linear: Array) -> tuple[Float[Array, "cell live live"], Float[Array, "cell live"]]:
        """The chances of living on in each state, and of dying."""
        live, dead = self._live, np.flatnonzero(np.logical_not(self.rules.alive))
        if self.move is None:
            return jnp.zeros((1, len(live), len(live)), linear.dtype), jnp.ones((1, len(live)), linear.dtype)
        moves = self.move.evaluate(self.rules, "move", linear)[:, 0, live]
        return moves[..., live], moves[..., dead].sum(axis=2)

    def _arrives(self, linear: Array) -> Float[Array, "path session"]:
        paths, session = self.paths, self._sessions[None]
        may = ((paths.earliest[:, None] <= session) & (session <= paths.latest[:, None])).astype(linear.dtype)
        if self.arrivals is None or self.shares is None:
            return may
        rate, cell, lengths = self.arrivals
        survival = pick(self._moves(linear)[0][:, 0].sum(axis=1), self._move_cells[:, 1:])
        return may * self.shares(jnp, pick(rate.values(linear)[:, 0], cell[:, 1:]), survival, lengths[None])

    def _log_paths(self, z: Array, tilts: Array | None) -> Array:
        linear, paths, start = self.matrix @ z, self.paths, self._start[None]
        logs, (moves, dies) = self._log_patterns(linear), self._moves(linear)
        met = pick(-jnp.expm1(logs), paths.missed)
        kept = jnp.where(
            start[None] > 0,
            pick(jnp.exp(logs), paths.missed).T[..., None],
            (~paths.is_caught.T[..., None]).astype(z.dtype),
        )
        kept = kept if tilts is None else kept * tilts

        def step(before: Any, now: tuple[Any, ...]) -> tuple[Any, None]:
            (there, dead, seen, log_scale), (session, cell, arrives, met, kept) = before, now
            dead = dead + jnp.where(session > paths.last, (there * pick(dies, cell)).sum(axis=1), 0.0)
            there = (there[:, :, None] * pick(moves, cell)).sum(axis=1) + arrives[:, None] * start
            seen = seen + jnp.where(session <= paths.first, there[:, 0] * met, 0.0)
            # While the animal is known to be alive the chances are scaled, so that none underflows.
            total = jax.lax.stop_gradient(there * kept).sum(axis=1)
            scale = jnp.where((paths.first <= session) & (session <= paths.last) & (total > TINY), total, 1.0)
            return (there * kept / scale[:, None], dead, seen, log_scale + jnp.log(scale)), None

        zeros = jnp.zeros(len(paths.first), z.dtype)
        sessions = self._sessions, self._move_cells.T, self._arrives(linear).T, met.T, kept
        there, dead, seen, log_scale = jax.lax.scan(
            step, (zeros[:, None] * start, zeros, zeros, zeros), sessions
        )[0]
        # A ghost's piece is subtracted, so it must never be as low as that of an impossible history.
        return jnp.where(paths.is_ghost, jnp.log(seen + TINY), log_scale + safe_log(dead + there.sum(axis=1)))


class Summed(Mixed):
    """The sum over copies, around a kernel that has no derivatives of its own."""

    def gradient(self, z: Array, counts: Array) -> tuple[Array, Array]:
        return automatic_gradient(self, z, counts)

    def hessian(self, z: Array, counts: Array) -> tuple[Array, Array, Array]:
        return automatic_hessian(self, z, counts)

    def tallies(self, z: Array) -> Float[Array, "history column"]:
        """The inner kernel's, added up over the copies by their weights."""
        weighted = self._of_pieces(self.inner.tallies(z)) * jnp.exp(self._log_weights(z))[:, None]
        return jax.ops.segment_sum(weighted, self.owner, len(self.histories))
