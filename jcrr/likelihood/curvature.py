"""The exact Hessian of the segment form, from its structure.

A segment's probability is a sum over paths of products of factors. The Hessian of its log is the expected
curvature of the log factors, plus the variance of a path's score (Louis 1982). The variance needs one
recursion, for the gradient of every node, and so far less time than automatic differentiation.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jcrr.likelihood import passes
from jcrr.likelihood.passes import ARRIVE, DIE, REPORT, SURVIVE, Layout, Rest, Visits
from jcrr.likelihood.tables import add_at, by_cell, cross, gram, pick, sum_by

BLOCK = 32


class Scores(NamedTuple):
    """What the gradients of the log factors are made of."""

    design: Float[Array, "cell value coefficient"]
    slopes: Float[Array, "factor value"]
    natural: Float[Array, "kind pair coefficient"]
    """The Jacobian of each kind's matrix N."""


def derivatives(
    kernel: Layout, eta: tuple[Array, ...], designs: tuple[Array, ...], rest: Rest, counts: Array
) -> tuple[Array, Array, Array]:
    """`eta` and `designs` are for the recorded values' table, the hidden values' table and the moves."""
    visits = passes.forwards(kernel, rest, counts)
    known, hidden, moments = visits.expected
    slopes, bends = kernel.table.slopes(eta[0])
    hidden_slopes, hidden_bends = kernel.hidden_table.slopes(eta[1])

    def along(direction: Array) -> tuple[Array, Array]:
        def both(x: Array) -> tuple[Array, Array]:
            natural, pull_back = jax.vjp(kernel.dynamics.natural, x)
            return natural, pull_back(moments)[0]

        return jax.jvp(both, (eta[2],), (jnp.broadcast_to(direction, eta[2].shape),))[1]

    local, local_bends = jax.vmap(along, out_axes=-1)(jnp.eye(eta[2].shape[1], dtype=counts.dtype))
    natural = local.reshape(len(local), -1, local.shape[-1]) @ designs[2]
    gradient = cross(by_cell(known[:, None] * slopes)[..., None], designs[0])[0]
    gradient += (
        cross(by_cell(hidden * hidden_slopes)[..., None], designs[1])[0]
        + cross(moments[..., None], natural)[0]
    )

    scores = Scores(designs[1], hidden_slopes, natural)
    sweep, leap_scores = _sweep(kernel, rest, visits, scores)
    products = cross(designs[1], sweep.after_rates) + cross(natural, sweep.after_moves)
    factors = kernel.tails.factors
    outcomes = pick(slopes, factors) * pick(designs[0][:, 0], factors >> 1)
    contrasts = outcomes[:, 0] + pick(leap_scores, kernel.tails.leap) - outcomes[:, 1] - outcomes[:, 2]
    hessian = (
        gram(designs[0], by_cell(known[:, None] * bends))
        + gram(designs[1], by_cell(hidden * (hidden_bends + hidden_slopes**2)))
        + cross(designs[2], local_bends @ designs[2])
        + cross(natural, _fourth_moments(kernel, rest, visits) @ natural)
        + (products + products.T)
        - gram(leap_scores, visits.leaps)
        + gram(contrasts, visits.tails * rest.survives * (1 - rest.survives))
    )
    return counts @ rest.pieces, gradient, hessian


class Sweep(NamedTuple):
    """What is gathered over the nodes, a block at a time, so that the work stays in the cache."""

    gradients: Float[Array, "node value coefficient"]
    after_rates: Float[Array, "cell value coefficient"]
    """Each cell's slope times the scores of all that follows it on a path."""
    after_moves: Float[Array, "kind pair coefficient"]
    """The same for the features of each kind's moves."""


class Local(NamedTuple):
    """A node's own factors. The lists are for its cells of p, phi and r."""

    cells: list[Array]
    weights: list[Array]
    """The node's derivatives in those cells' linear predictors."""
    visited_slopes: list[Array]
    """The node's visits times the slopes of arriving, of surviving and of dying."""


def _sweep(kernel: Layout, rest: Rest, visits: Visits, scores: Scores) -> tuple[Sweep, Array]:
    """The sweep, and the gradient of each leap's log-probability."""
    features, landings, nodes, leaps = kernel.dynamics.features, kernel.landings, kernel.nodes, kernel.leaps
    factors = passes.all_factors(kernel)
    count = len(landings.kind)
    width = features.shape[1]
    slopes = [pick(scores.slopes, factors[:, which]) for which in range(4)]
    of_phi = rest.go * rest.ahead * slopes[SURVIVE] + rest.stop * slopes[DIE]
    local = Local(
        [
            factors[:, ARRIVE] >> 1,
            jnp.maximum(factors[:, SURVIVE], factors[:, DIE]) >> 1,
            factors[:, REPORT] >> 1,
        ],
        [rest.nodes * slopes[ARRIVE], of_phi, rest.stop * slopes[REPORT]],
        [visits.nodes * slopes[which] for which in (ARRIVE, SURVIVE, DIE)],
    )

    def record(sweep: Sweep, at: Array, local: Local, onward: Array, stops: bool) -> Sweep:
        """`onward` is the part of the nodes' gradients that comes from their moves and from later nodes."""
        pairs = zip(local.weights, local.cells, strict=True)
        of_p, of_phi, of_r = (weight[..., None] * pick(scores.design, cell) for weight, cell in pairs)
        arrive, survive, die = (slope[..., None] for slope in local.visited_slopes)
        after_p, after_phi = onward + of_phi, survive * onward
        if stops:
            after_p, after_phi = after_p + of_r, after_phi + die * of_r
        after_rates = add_at(
            add_at(sweep.after_rates, local.cells[0], arrive * after_p), local.cells[1], after_phi
        )
        return Sweep(passes.write(sweep.gradients, of_p + after_p, at), after_rates, sweep.after_moves)

    def land(sweep: Sweep, now: tuple) -> tuple[Sweep, None]:
        at, local, node, kind, end = now
        towards = (
            pick(scores.natural, kind).reshape(len(kind), width, width, -1) * end[:, None, :, None]
        ).sum(axis=2)
        onward = node[..., None] * sum(features[None, :, a, None] * towards[:, None, a] for a in range(width))
        return record(sweep, at, local, onward, stops=False), None

    def move(sweep: Sweep, now: tuple) -> tuple[Sweep, None]:
        at, local, go, leaving, then, matrix = now
        moves = pick(rest.matrices, matrix)
        kind = pick(nodes.kinds, matrix)
        later = pick(sweep.gradients, then)
        ends = jnp.einsum(
            "tsbh,tgh->tsgb", pick(rest.nodes, then)[:, :, None] * features.T[None, None], moves
        )
        pairs = (features[None, None, :, :, None] * ends[..., None, :]).reshape(len(kind), -1, width**2)
        ahead = jnp.broadcast_to(moves[:, None], (*then.shape, *moves.shape[1:])) @ later
        ahead += (pairs @ pick(scores.natural, kind)).reshape(ahead.shape)
        arriving = jnp.einsum("tsag,tgh->tash", leaving[:, :, None] * features.T[None, None], moves)
        weighted = (arriving[:, :, None] * features.T[None, None, :, None]).reshape(len(kind), width**2, -1)
        after_moves = add_at(
            sweep.after_moves, kind, weighted @ later.reshape(len(kind), -1, later.shape[-1])
        )
        return record(
            sweep._replace(after_moves=after_moves), at, local, go[..., None] * ahead, stops=True
        ), None

    def leap(after_moves: Array, now: tuple) -> tuple[Array, Array]:
        (kind, start, then), spread, visited = now
        rows = jnp.concatenate([jnp.ones_like(features[:, :1]), features], axis=1).T
        reached = (spread[:, None] * rows[None]) @ pick(sweep.gradients, passes.targets(kernel, then))
        ends = (spread * pick(rest.nodes, passes.targets(kernel, then))) @ features
        moved = (start[:, :, None] * ends[:, None]).reshape(len(kind), -1, 1)
        after = (visited[:, None] * start)[:, :, None, None] * reached[:, None, 1:]
        score = reached[:, 0] + (moved * pick(scores.natural, kind)).sum(axis=1)
        return add_at(after_moves, kind, after.reshape(len(kind), width**2, -1)), score

    empty = jnp.zeros((*rest.nodes.shape, scores.design.shape[-1]), rest.nodes.dtype)
    sweep = Sweep(empty, jnp.zeros_like(scores.design), jnp.zeros_like(scores.natural))
    landed = _blocks(
        (*jax.tree.map(lambda array: array[:count], (local, rest.nodes)), landings.kind, landings.end)
    )
    sweep, _ = jax.lax.scan(
        land, sweep, (jnp.arange(0, count, landed[-1].shape[1], dtype=jnp.int32), *landed)
    )
    each = jax.tree.map(lambda array: passes.rounds(kernel, array), (local, rest.go, visits.nodes * rest.go))
    sweep, _ = jax.lax.scan(
        move, sweep, (passes.openings(kernel), *each, passes.targets(kernel, nodes.then), nodes.matrix)
    )
    after_moves, leap_scores = jax.lax.scan(
        leap, sweep.after_moves, _blocks((leaps, rest.spread, visits.leaps))
    )
    return sweep._replace(after_moves=after_moves), leap_scores.reshape(len(leaps.kind), -1)


def _blocks(tree: Any) -> Any:
    return jax.tree.map(lambda array: array.reshape(-1, math.gcd(len(array), BLOCK), *array.shape[1:]), tree)


def _fourth_moments(kernel: Layout, rest: Rest, visits: Visits) -> Float[Array, "kind pair pair"]:
    """The expected products of f(start) f(end)' with itself, over the moves that have a hidden end."""

    def squares(features: Array) -> Array:
        return (features[:, :, None] * features[:, None]).reshape(len(features), -1)

    leaps, landings, width = kernel.leaps, kernel.landings, kernel.dynamics.features.shape[1]
    hidden, count = squares(kernel.dynamics.features), len(landings.kind)
    entered = visits.leaps[:, None] * rest.spread * pick(rest.nodes, passes.targets(kernel, leaps.then))
    starts = jnp.concatenate([squares(leaps.start), (visits.nodes * rest.nodes)[:count] @ hidden])
    ends = jnp.concatenate([entered @ hidden, squares(landings.end)])
    moments = jnp.concatenate(
        [starts[:, :, None] * ends[:, None], jnp.einsum("ga,kgh,hb->kab", hidden, visits.pairs, hidden)]
    )
    total = sum_by(
        jnp.concatenate([leaps.kind, landings.kind, kernel.nodes.kinds]), moments, len(kernel.dynamics.rows)
    )
    return total.reshape(-1, *[width] * 4).swapaxes(2, 3).reshape(-1, width**2, width**2)
