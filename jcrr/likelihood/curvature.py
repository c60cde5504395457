"""The exact Hessian of the segment form, from its structure.

A segment's probability is a sum over paths of products of factors. The Hessian of its log is the expected
curvature of the log factors, plus the variance of a path's score (Louis 1982). The variance needs one
recursion, for the gradient of every node, where automatic differentiation would need two and ten times the time.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jcrr.likelihood import passes
from jcrr.likelihood.passes import ARRIVE, DIE, REPORT, SURVIVE, Rest, Visits
from jcrr.likelihood.tables import by_cell, cross, gram, pick, sum_by

if TYPE_CHECKING:
    from jcrr.likelihood.segments import Segments


class Scores(NamedTuple):
    """What the gradients of the log factors are made of."""

    design: Float[Array, "cell value coefficient"]
    slopes: Float[Array, "factor value"]
    natural: Float[Array, "kind pair coefficient"]
    """The Jacobian of each kind's matrix N."""


def derivatives(kernel: "Segments", z: Array, counts: Array) -> tuple[Array, Array, Array]:
    eta, designs = kernel.predictors(kernel.matrix @ z), kernel.predictors(kernel.matrix)
    rest = passes.backwards(kernel, *kernel.factors(eta))
    visits = passes.forwards(kernel, rest, counts)
    known, hidden, moments = visits.expected
    slopes, bends = kernel.table.slopes(eta[0])
    hidden_slopes, hidden_bends = kernel.hidden_table.slopes(eta[1])

    def along(direction: Array) -> tuple[Array, Array]:
        def both(x: Array) -> tuple[Array, Array]:
            natural, pull_back = jax.vjp(kernel.dynamics.natural, x)
            return natural, pull_back(moments)[0]

        return jax.jvp(both, (eta[2],), (jnp.broadcast_to(direction, eta[2].shape),))[1]

    local, local_bends = jax.vmap(along, out_axes=-1)(jnp.eye(eta[2].shape[1], dtype=z.dtype))
    natural = local.reshape(len(local), -1, local.shape[-1]) @ designs[2]
    gradient = cross(by_cell(known[:, None] * slopes)[..., None], designs[0])[0]
    gradient += (
        cross(by_cell(hidden * hidden_slopes)[..., None], designs[1])[0]
        + cross(moments[..., None], natural)[0]
    )

    scores = Scores(designs[1], hidden_slopes, natural)
    gradients = _node_gradients(kernel, rest, scores)
    with_moves, leap_scores = _with_moves(kernel, rest, visits, scores, gradients)
    # Products of one factor's score with those of the factors after it on the path.
    products = cross(designs[1], _with_rates(kernel, rest, visits, scores, gradients)) + cross(
        natural, with_moves
    )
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


def _weights(kernel: "Segments", rest: Rest, scores: Scores) -> tuple[list[Array], list[Array], list[Array]]:
    """Each node's slopes, then its derivatives in its cells of p, phi and r, and those cells' designs."""
    factors = passes.all_factors(kernel)
    slopes = [pick(scores.slopes, factors[:, which]) for which in range(4)]
    weights = [
        rest.nodes * slopes[ARRIVE],
        rest.go * rest.ahead * slopes[SURVIVE] + rest.stop * slopes[DIE],
        rest.stop * slopes[REPORT],
    ]
    return (
        slopes,
        weights,
        [
            factors[:, ARRIVE] >> 1,
            jnp.maximum(factors[:, SURVIVE], factors[:, DIE]) >> 1,
            factors[:, REPORT] >> 1,
        ],
    )


def _node_gradients(kernel: "Segments", rest: Rest, scores: Scores) -> Float[Array, "node value coefficient"]:
    features, landings, nodes = kernel.dynamics.features, kernel.landings, kernel.nodes
    (_, weights, cells), count = _weights(kernel, rest, scores), len(kernel.landings.kind)
    onto, width = passes.targets(kernel, nodes.then), features.shape[1]

    def of_rates(weights: list[Array], cells: list[Array]) -> Array:
        return sum(
            weight[..., None] * pick(scores.design, cell) for weight, cell in zip(weights, cells, strict=True)
        )  # type: ignore[return-value]

    towards = (
        pick(scores.natural, landings.kind).reshape(count, width, width, -1) * landings.end[:, None, :, None]
    ).sum(2)
    landed = of_rates([w[:count] for w in weights[:2]], [c[:count] for c in cells[:2]])
    landed += rest.nodes[:count, :, None] * sum(
        features[None, :, a, None] * towards[:, None, a] for a in range(width)
    )

    later = pick(rest.nodes, onto)[..., None, :] * features.T[None, None, None]
    ends = jnp.einsum("rtsbh,rtgh->rtgsb", later, pick(rest.matrices, nodes.matrix))
    pairs = (features[None, None, :, None, :, None] * ends[..., None, :]).reshape(*ends.shape[:-1], -1)

    def step(done: Array, now: tuple) -> tuple[Array, None]:
        at, weights, cells, go, then, matrix, pairs = now
        ahead = jnp.einsum("tgh,tshp->tgsp", pick(rest.matrices, matrix), pick(done, then))
        ahead += jnp.einsum("tgsj,tjp->tgsp", pairs, pick(scores.natural, pick(nodes.kinds, matrix)))
        return passes.write(done, of_rates(weights, cells) + go[..., None] * ahead.swapaxes(1, 2), at), None

    each = jax.tree.map(lambda array: passes.rounds(kernel, array), (weights, cells, rest.go))
    start = jnp.pad(landed, ((0, len(rest.nodes) - count), (0, 0), (0, 0)))
    return jax.lax.scan(step, start, (passes.openings(kernel), *each, onto, nodes.matrix, pairs))[0]


def _with_rates(kernel: "Segments", rest: Rest, visits: Visits, scores: Scores, gradients: Array) -> Array:
    """[cell, value, coefficient]: for each cell, its slope times the scores of what follows it."""
    slopes, weights, cells = _weights(kernel, rest, scores)
    of_p, of_phi, of_r = (
        w[..., None] * pick(scores.design, cell) for w, cell in zip(weights, cells, strict=True)
    )
    arrive, survive, die = ((visits.nodes * slopes[which])[..., None] for which in (ARRIVE, SURVIVE, DIE))
    size = len(scores.design)
    after_phi = survive * (gradients - of_p - of_phi - of_r) + die * of_r
    return sum_by(cells[0], arrive * (gradients - of_p), size) + sum_by(cells[1], after_phi, size)


def _with_moves(
    kernel: "Segments", rest: Rest, visits: Visits, scores: Scores, gradients: Array
) -> tuple[Array, Array]:
    """For each kind, the features of its moves times the scores of what follows; and each leap's score."""
    features, leaps, nodes = kernel.dynamics.features, kernel.leaps, kernel.nodes
    kinds, pairs, size = scores.natural.shape
    then, onto = passes.targets(kernel, leaps.then), passes.targets(kernel, nodes.then)
    rows = jnp.concatenate([jnp.ones_like(features[:, :1]), features], axis=1).T
    reached = (rest.spread[:, None] * rows[None]) @ pick(gradients, then)
    moved = leaps.start[:, :, None] * ((rest.spread * pick(rest.nodes, then)) @ features)[:, None]
    leap_scores = reached[:, 0] + (moved.reshape(-1, pairs, 1) * pick(scores.natural, leaps.kind)).sum(axis=1)
    after_leaps = (visits.leaps[:, None] * leaps.start)[:, :, None, None] * reached[:, None, 1:]

    leaving = passes.rounds(kernel, visits.nodes * rest.go)[..., None, :] * features.T[None, None, None]
    arriving = jnp.einsum("rtsag,rtgh->rtash", leaving, pick(rest.matrices, nodes.matrix))
    weighted = arriving[:, :, :, None] * features.T[None, None, None, :, None]
    after_nodes = jnp.einsum("rtabsh,rtshp->rtabp", weighted, pick(gradients, onto))
    total = sum_by(leaps.kind, after_leaps, kinds) + sum_by(
        pick(nodes.kinds, nodes.matrix), after_nodes, kinds
    )
    return total.reshape(kinds, pairs, size), leap_scores


def _fourth_moments(kernel: "Segments", rest: Rest, visits: Visits) -> Float[Array, "kind pair pair"]:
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
