"""The occasions at which a covariate is missing, beside any family's states.

A node holds, for each state and each point of the grid, the probability of all that is seen from its occasion
to the next recorded value, or to the history's end. Histories that go on alike share their nodes. An `end`
has nothing after it. A `landing` steps to a recorded value and a given state. Only a `crossing` steps from
the grid to the grid, and so needs a matrix:

    node[state] = see[state] * (stop[state] + sum over `to` of move[state, to] * (steps[state] @ next[to]))

Every node is linear in the `Weights` of its type. The derivatives therefore need only the recursions here,
and automatic differentiation of those small tables.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jcrr.likelihood.covariate_steps import log_normal
from jcrr.likelihood.hidden_markov import Rules
from jcrr.likelihood.joint_tables import (
    FOR_GRADIENT,
    FOR_VALUE,
    Normal,
    Tables,
    expansion,
    falling_silent,
    followed_states,
    locate,
    log_of,
    powers,
)
from jcrr.likelihood.links import is_possible
from jcrr.likelihood.tables import add_at, pick

END, LANDING, CROSSING = NODE_CLASSES = range(3)


class Landings(NamedTuple):
    """`see`, `move` and `step` are cells on the grid."""

    see: Int[Array, " type"]
    move: Int[Array, " type"]
    step: Int[Array, " type"]
    to: Int[Array, " type"]
    type: Int[Array, " node"]
    value: Float[Array, " node"]


class Crossings(NamedTuple):
    """The nodes of a tile share a kind of step, and those of a round need only earlier rounds."""

    see: Int[Array, " type"]
    move: Int[Array, " type"]
    kind: Int[Array, " type"]
    see_next: Int[Array, " type"]
    may_stop: Bool[Array, " type"]
    """Nothing is seen after the next occasion."""
    step: Int[Array, " kind"]
    tile_kind: Int[Array, "round tile"]
    type: Int[Array, "round tile seat"]
    then: Int[Array, "round tile seat"]


class Weights(NamedTuple):
    """`order` runs over the powers of the value at which a step ends."""

    ends: Float[Array, "node state point"]
    landings: Float[Array, "type order state point"]
    crossings: Float[Array, "type to order state point"]
    stops: Float[Array, "type state point"]


class Densities(NamedTuple):
    matrices: Float[Array, "kind point source*point"]
    """From the point at which a step ends to that at which it starts."""
    landings: Float[Array, "node source point"]
    log_scales: Float[Array, " node"]


class Rest(NamedTuple):
    scaled: Float[Array, "node state point"]
    log_scales: Float[Array, " node"]
    moments: Float[Array, "round tile seat to order state point"]
    ratios: Float[Array, "round tile seat 2"]
    """What brings the next node, and the stop, to a crossing's scale."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Nodes:
    """In order: the ends, the landings and the crossings."""

    grid: Float[Array, " point"]
    ends: Int[Array, " node"]
    """The cell of `see`."""
    landings: Landings
    crossings: Crossings
    rules: Rules = field(metadata={"static": True})

    def locate(self, code: Array) -> Array:
        return locate(code, [len(self.ends), len(self.landings.type), self.crossings.type.size])

    def densities(self, tables: Tables) -> Densities:
        mean, log_sd = self._normal(tables, self.crossings.step)
        matrices = jnp.exp(log_normal(self.grid[None, :, None, None], mean[:, None], log_sd[:, None]))
        mean, log_sd = (pick(each, self.landings.type) for each in self._normal(tables, self.landings.step))
        logs = log_normal(self.landings.value[:, None, None], mean, log_sd)
        top = jax.lax.stop_gradient(logs).max(axis=(1, 2))
        matrices = (self.grid[1] - self.grid[0]) * matrices.reshape(*matrices.shape[:2], -1)
        return Densities(matrices, self._by_state(jnp.exp(logs - top[:, None, None])), top)

    def weights(self, tables: Tables, around: Tables, densities: Densities, orders: int) -> Weights:
        """The densities are those of `around`."""
        states, landings, crossings = followed_states(self.rules), self.landings, self.crossings
        see = jnp.moveaxis(tables.see[-1][..., states], 1, -1)
        see = jnp.broadcast_to(see, (*see.shape[:2], len(self.grid)))
        move = tables.move[-1][:, :, states].transpose(0, 3, 2, 1)

        def terms(step: Array) -> Float[Array, "case order source point"]:
            normal, same = (self._normal(each, step) for each in (tables, around))
            return jnp.stack(expansion(normal, same, self.grid, orders), axis=1)

        landing = pick(see, landings.see) * move[landings.move, landings.to]
        steps = terms(crossings.step)
        if len(tables.steps) > 1:
            # As in the plain recursion, a step that is too narrow for the grid must not gain mass.
            masses = (powers(self.grid, self.grid, orders) @ densities.matrices).reshape(steps.shape)
            steps = steps / jnp.maximum((steps * masses).sum(axis=1, keepdims=True), 1.0)
        is_alive = np.array(self.rules.alive)[states].reshape(1, -1, 1, 1, 1)
        steps = pick(self._by_state(steps), crossings.kind)[:, None]
        steps = jnp.where(is_alive, steps, np.eye(orders)[0].reshape(1, 1, -1, 1, 1))
        seen = pick(see, crossings.see)
        leaving = pick(tables.move[-1][:, :, states], crossings.move)
        arriving = pick(tables.see[-1], crossings.see_next)[:, :, None]
        leaving, arriving = jnp.broadcast_arrays(leaving, arriving)
        stops = falling_silent(self.rules, leaving, arriving).swapaxes(1, 2)
        return Weights(
            pick(see, self.ends),
            landing[:, None] * self._by_state(terms(landings.step)),
            (seen[:, None] * pick(move[:, states], crossings.move))[:, :, None] * steps,
            jnp.where(crossings.may_stop[:, None, None], seen * stops, 0.0),
        )

    def backwards(self, weights: Weights, densities: Densities, orders: int) -> Rest:
        moves = weights.crossings[:, :, :1]

        def turn(later: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[Any, Any]:
            (scaled, log_scales), (at, kind, types, then) = later, now
            moments = self._moments(pick(densities.matrices, kind), pick(scaled, then), orders)
            parts = _moved(pick(moves, types), moments), pick(weights.stops, types)
            scales = jnp.stack([pick(log_scales, then), jnp.zeros(then.shape, scaled.dtype)], axis=-1)
            peaks = jnp.stack([jax.lax.stop_gradient(part).max(axis=(2, 3)) for part in parts], axis=-1)
            peaks = log_of(peaks) + scales
            new = peaks.max(axis=-1)
            ratios = jnp.where(is_possible(peaks), jnp.exp(scales - new[..., None]), 0.0)
            return (_write(scaled, _rescaled(parts, ratios), at), _write(log_scales, new, at)), (
                moments,
                ratios,
            )

        log_scales = jnp.pad(densities.log_scales, (len(self.ends), self.crossings.type.size))
        first = self._uncrossed(weights, densities, FOR_VALUE), log_scales
        filled, kept = jax.lax.scan(turn, first, self._rounds())
        return Rest(*filled, *kept)

    def forwards(
        self, weights: Weights, densities: Densities, rest: Rest, visits: Array
    ) -> tuple[Weights, Float[Array, "round tile seat state point"]]:
        """From the legs' derivatives in the nodes: those in the weights, and in each crossing's moves."""
        moves, shape = weights.crossings[:, :, :1], (*self.crossings.type.shape[1:], *visits.shape[1:])

        size = self.crossings.type[0].size

        def before(visits: Array, end: Any) -> Array:
            """Each turn reads for the next. Reading for itself, it would copy the whole array."""
            return jax.lax.dynamic_slice_in_dim(visits, end - size, size).reshape(shape)

        def turn(totals: tuple[Array, ...], now: tuple[Any, ...]) -> tuple[Any, Array]:
            (visits, own, crossings, stops), ((at, kind, types, then), moments, ratios) = totals, now
            moving, stopping = (own * ratios[..., part, None, None] for part in range(2))
            matrices, move = pick(densities.matrices, kind), pick(moves, types)
            pull_back = jax.vjp(lambda later: _moved(move, self._moments(matrices, later, FOR_VALUE)), own)[1]
            visits = add_at(visits, then, pull_back(moving)[0])
            return (
                visits,
                before(visits, at),
                add_at(crossings, types, moving[:, :, None, None] * moments),
                add_at(stops, types, stopping),
            ), moving

        totals = visits, before(visits, len(visits)), *map(jnp.zeros_like, (weights.crossings, weights.stops))
        (visits, _, crossings, stops), moving = jax.lax.scan(
            turn, totals, (self._rounds(), rest.moments, rest.ratios), reverse=True
        )
        pull_back = jax.vjp(lambda each: self._uncrossed(each, densities, each.landings.shape[1]), weights)[1]
        return pull_back(visits)[0]._replace(crossings=crossings, stops=stops), moving

    def changes(
        self, weights: Weights, change: Weights, densities: Densities, rest: Rest, visits: Array
    ) -> tuple[Float[Array, "node state point"], Float[Array, "type to order state point"]]:
        """With a change in the weights: that in the nodes, and through them in the crossings' derivatives."""
        moves = weights.crossings[:, :, :1]

        def turn(totals: tuple[Array, Array], now: tuple[Any, ...]) -> tuple[Any, None]:
            (changed, crossings), ((at, kind, types, then), moments, ratios, moving) = totals, now
            further = self._moments(pick(densities.matrices, kind), pick(changed, then), FOR_GRADIENT)
            moved = _moved(pick(moves, types), further) + _moved(pick(change.crossings, types), moments)
            return (
                _write(changed, _rescaled((moved, pick(change.stops, types)), ratios), at),
                add_at(crossings, types, moving[:, :, None, None] * further),
            ), None

        totals = self._uncrossed(change, densities, FOR_GRADIENT), jnp.zeros_like(change.crossings)
        return jax.lax.scan(turn, totals, (self._rounds(), rest.moments, rest.ratios, visits))[0]

    def _uncrossed(self, weights: Weights, densities: Densities, orders: int) -> Array:
        """All the nodes, with the crossings yet to be filled in."""
        own = pick(weights.landings[:, :orders], self.landings.type)
        values = powers(self.landings.value, self.grid, orders)[..., None, None]
        landings = densities.landings * sum(own[:, order] * values[order] for order in range(orders))
        empty = jnp.zeros((self.crossings.type.size, *landings.shape[1:]), landings.dtype)
        return jnp.concatenate([weights.ends, landings, empty])

    def _rounds(self) -> tuple[Array, ...]:
        crossings = self.crossings
        at = jnp.arange(len(crossings.type), dtype=jnp.int32) * crossings.type[0].size
        at += len(self.ends) + len(self.landings.type)
        return at, crossings.tile_kind, crossings.type, self.locate(crossings.then)

    def _moments(
        self, matrices: Array, later: Float[Array, "tile seat to point"], orders: int
    ) -> Float[Array, "tile seat to order #state point"]:
        living, points = sum(self.rules.alive), len(self.grid)
        weighted = later[:, :, :living, None] * powers(self.grid, self.grid, orders)[None, None, None]
        moments = weighted.reshape(len(later), -1, points) @ matrices
        moments = self._by_state(moments.reshape(*weighted.shape[:4], -1, points))
        if living == later.shape[2]:
            return moments
        dead = later[:, :, living:, None, None]
        return jnp.concatenate([moments, jnp.broadcast_to(dead, dead.shape[:3] + moments.shape[3:])], axis=2)

    def _normal(self, tables: Tables, step: Array) -> Normal:
        """As [case, source, point]."""
        return Normal.after(pick(tables.steps[-1], step).swapaxes(1, 2), self.grid[None, None])

    def _by_state(self, array: Float[Array, "*case source point"]) -> Float[Array, "*case #state point"]:
        sources, states = array.shape[-2], followed_states(self.rules)
        if sources in (1, len(states)):
            return array
        return array[..., self.rules.position_of_states(sources)[states], :]


def _moved(weights: Array, moments: Array) -> Float[Array, "tile seat state point"]:
    """Written out, the sum fuses with its terms, which is several times faster."""
    terms = [
        weights[:, :, to, order] * moments[:, :, to, order] for to, order in np.ndindex(weights.shape[2:4])
    ]
    return sum(terms[1:], terms[0])


def _rescaled(parts: tuple[Array, Array], ratios: Array) -> Array:
    return parts[0] * ratios[..., :1, None] + parts[1] * ratios[..., 1:, None]


def _write(array: Array, by_seat: Array, at: Array) -> Array:
    return jax.lax.dynamic_update_slice_in_dim(array, by_seat.reshape(-1, *array.shape[1:]), at, 0)
