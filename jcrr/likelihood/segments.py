"""The likelihood with a hidden covariate or state, with histories cut at their recorded values.

Between two recorded values the likelihood is a scalar. Where a value is missing, a node holds, for each
value that it could have, the probability of the rest of the segment:

    node[t] = stop[t] + go[t] * (moves[t] @ node[t + 1])

Segments that end alike share their nodes, so "never seen again" is computed once for a whole cohort.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jcrr.likelihood.dynamics import Dynamics, Moves
from jcrr.likelihood.links import IMPOSSIBLE, safe_log
from jcrr.likelihood.tables import Rates, pick

GIVEN, SEEN, MISSED = range(3)  # how an animal comes to an occasion with its value missing
SURVIVES, VANISHES, RECOVERED, ENDS = range(4)  # and what is known of the interval that follows


class Outcomes(NamedTuple):
    """The distinct combinations of what is known at and after an occasion, and of its cells."""

    arrival: Int[Array, " outcome"]
    fate: Int[Array, " outcome"]
    phi: Int[Array, " outcome"]
    p: Int[Array, " outcome"]
    r: Int[Array, " outcome"]


class Landings(NamedTuple):
    """Missing values that are followed by a recorded one. They need no recursion."""

    outcome: Int[Array, " landing"]
    kind: Int[Array, " landing"]
    end: Array


class Nodes(NamedTuple):
    """All other missing values. The nodes of a tile move by the same matrix."""

    outcome: Int[Array, "occasion tile slot"]
    lands: Bool[Array, "occasion tile slot"]
    then: Int[Array, "occasion tile slot"]
    """A landing, or else a position among the next occasion's nodes."""
    matrix: Int[Array, "occasion tile"]


class Leaps(NamedTuple):
    """Moves from a recorded value, or from the initial distribution, to a missing one."""

    kind: Int[Array, " leap"]
    start: Array
    occasion: Int[Array, " leap"]
    """-1 for a landing."""
    then: Int[Array, " leap"]


class Tails(NamedTuple):
    """Last captures with a recorded value."""

    phi: Int[Array, " tail"]
    r: Int[Array, " tail"]
    leap: Int[Array, " tail"]


class Segments(NamedTuple):
    """The pieces are each recorded cell's five outcomes, then the direct moves, the leaps and the tails."""

    rates: Rates
    hidden_rates: Rates
    dynamics: Dynamics
    direct: tuple[Array, Array, Array]
    """The kind, start and end of each move between recorded values."""
    outcomes: Outcomes
    landings: Landings
    nodes: Nodes
    matrix_kinds: Int[Array, " matrix"]
    leaps: Leaps
    tails: Tails

    def log_pieces(self, theta: Float[Array, " coefficient"]) -> Float[Array, " piece"]:
        return self.log_pieces_apart(theta, theta)

    def log_pieces_apart(self, for_rates: Array, for_moves: Array) -> Float[Array, " piece"]:
        logs, moves = self.rates.scalar_logs(for_rates), self.dynamics.moves(for_moves)
        values = moves.values[None]
        stop, go = (jnp.broadcast_to(part, (len(part), values.size)) for part in self._factors(for_rates))
        landing = self.landings
        landed = pick(go, landing.outcome) * jnp.exp(
            moves.log_density(landing.kind[:, None], values, landing.end[:, None])
        )
        nodes, log_scales = self._recurse(stop, go, landed, moves)

        leap = self.leaps
        at = (leap.occasion >= 0).astype(jnp.int32) * (
            len(landed) + leap.occasion * nodes.shape[1]
        ) + leap.then
        rest = pick(jnp.concatenate([landed, nodes.reshape(-1, values.size)]), at)
        spread = jnp.exp(moves.log_density(leap.kind[:, None], leap.start[:, None], values))
        log_scale = pick(jnp.pad(log_scales.ravel(), (len(landed), 0)), at)
        leaps = safe_log((spread * rest).sum(axis=1)) + log_scale + moves.log_spacing

        tail = self.tails
        gone = pick(logs.die, tail.phi) + pick(logs.lost, tail.r)
        tails = jnp.logaddexp(gone, pick(logs.survive, tail.phi) + pick(leaps, tail.leap))
        return jnp.concatenate([*logs[:5], moves.log_density(*self.direct), leaps, tails])

    def _factors(self, theta: Array) -> tuple[Float[Array, "outcome value"], Float[Array, "outcome value"]]:
        survive, die, seen, missed, found, lost = (jnp.exp(log) for log in self.hidden_rates.logs(theta))
        of = self.outcomes
        arrival, fate = of.arrival[:, None], of.fate[:, None]
        arrive = jnp.where(
            arrival == GIVEN, 1.0, jnp.where(arrival == SEEN, pick(seen, of.p), pick(missed, of.p))
        )
        dead = pick(die, of.phi) * jnp.where(fate == RECOVERED, pick(found, of.r), pick(lost, of.r))
        stop = jnp.where(fate == SURVIVES, 0.0, jnp.where(fate == ENDS, 1.0, dead))
        return arrive * stop, arrive * jnp.where(fate <= VANISHES, pick(survive, of.phi), 0.0)

    def _recurse(self, stop: Array, go: Array, landed: Array, moves: Moves) -> tuple[Array, Array]:
        """Each node, scaled to have a largest value near 1 so that none underflows, and its log scale."""
        values = moves.values
        log_moves = moves.log_density(
            self.matrix_kinds[:, None, None], values[None, None], values[None, :, None]
        )
        matrices = jnp.exp(log_moves + moves.log_spacing)  # [matrix, end, start]
        _, tiles, slots = self.nodes.outcome.shape

        def step(later: tuple[Array, Array], level: tuple[Array, ...]) -> tuple[tuple[Array, Array], ...]:
            stop, go, landing, lands, then, matrix = level
            ahead = go * (jnp.where(lands[..., None], landing, pick(later[0], then)) @ matrix)
            log_later = jnp.where(lands, 0.0, pick(later[1], then))
            log_stop = safe_log(jax.lax.stop_gradient(stop).max(axis=-1))
            log_ahead = safe_log(jax.lax.stop_gradient(ahead).max(axis=-1))
            log_scale = jnp.maximum(log_stop, log_later + log_ahead)
            for_stop = jnp.where(log_stop > IMPOSSIBLE, jnp.exp(-log_scale), 0.0)
            for_ahead = jnp.where(log_ahead > IMPOSSIBLE, jnp.exp(log_later - log_scale), 0.0)
            node = stop * for_stop[..., None] + ahead * for_ahead[..., None]
            flat = node.reshape(tiles * slots, -1), log_scale.ravel()
            return flat, flat

        outcome, lands, then, matrix = self.nodes
        landing = pick(landed, jnp.where(lands, then, 0))
        levels = (
            pick(stop, outcome),
            pick(go, outcome),
            landing,
            lands,
            jnp.where(lands, 0, then),
            pick(matrices, matrix),
        )
        start = jnp.zeros((tiles * slots, len(values)), stop.dtype), jnp.zeros(tiles * slots, stop.dtype)
        return jax.lax.scan(step, start, levels, reverse=True)[1]  # type: ignore[arg-type]
