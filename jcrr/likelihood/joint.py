"""The fast likelihood of any family beside a covariate with a process, and its exact derivatives.

Histories are cut into legs at their recorded values, and the legs enter shared nodes where a value is
missing. With the legs' logs a function G of the coefficients and of what they reach in the nodes, and the
nodes linear in their weights, the Hessian is that of G, plus that of the weights with their derivatives held,
plus a term for each weight with all that follows it and the transpose of that term. Each of its columns so
takes one recursion, where differentiating the gradient would take two dearer ones.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jcrr.likelihood.cases import Cases
from jcrr.likelihood.covariate_steps import StepFunction, normals
from jcrr.likelihood.grid_nodes import Densities, Nodes, Rest, Weights
from jcrr.likelihood.joint_tables import FOR_GRADIENT, FOR_HESSIAN, FOR_VALUE, Tables, powers
from jcrr.likelihood.legs import Directs, Firsts, Leaps, Openings, Stretches
from jcrr.likelihood.tables import pick


class Reached(NamedTuple):
    """All that the legs need of the nodes, in which it is linear."""

    moments: Float[Array, "leap to order"]
    opened: Float[Array, "opening state point"] | None


class Evaluated(NamedTuple):
    tables: Tables
    densities: Densities
    weights: Weights
    rest: Rest
    leaps: Float[Array, "leap point"]
    masses: Float[Array, "leap order"]
    reached: Reached


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Joint:
    """The pieces are the firsts, the directs, the leaps, and then any openings and stretches."""

    matrix: Float[Array, "row coefficient"]
    start: list[Cases]
    move: list[Cases]
    see: list[Cases]
    steps: list[Cases]
    initial: Cases | None
    nodes: Nodes
    firsts: Firsts
    directs: Directs
    leaps: Leaps
    openings: Openings | None
    stretches: Stretches | None
    names: tuple[str, ...] = field(metadata={"static": True})
    """Of the arguments of `step`, and then of `initial`."""
    step: StepFunction = field(metadata={"static": True})

    def log_pieces(self, z: Float[Array, " coefficient"]) -> Float[Array, " piece"]:
        at = self._evaluate(z, FOR_VALUE)
        return self._logs(at.tables, at.reached, at)

    def gradient(self, z: Array, counts: Array) -> tuple[Array, Array]:
        tables, pull_back = jax.vjp(self._tables, z)
        at = self._evaluate(z, FOR_GRADIENT, tables)
        total = jax.value_and_grad(lambda *given: counts @ self._logs(*given, at), argnums=(0, 1))  # type: ignore[call-arg]
        value, (direct, in_reached) = total(tables, at.reached)
        in_weights = self._through_nodes(at, in_reached)[0]
        through = jax.vjp(lambda each: self._weights(each, at, FOR_GRADIENT), tables)[1](in_weights)[0]
        return value, pull_back(jax.tree.map(jnp.add, direct, through))[0]

    def hessian(self, z: Array, counts: Array) -> tuple[Array, Array, Array]:
        at = self._evaluate(z, FOR_HESSIAN)
        total = jax.value_and_grad(
            lambda x, reached: counts @ self._logs(self._tables(x), reached, at), (0, 1)
        )
        (value, (direct, in_reached)), of_legs = jax.linearize(total, z, at.reached)
        in_weights, visits = self._through_nodes(at, in_reached)

        def pulled_back(x: Array, crossings: Array) -> tuple[Weights, Array]:
            weights, pull_back = jax.vjp(lambda y: self._weights(self._tables(y), at, FOR_HESSIAN), x)
            return weights, pull_back(in_weights._replace(crossings=crossings))[0]

        (_, through), of_weights = jax.linearize(pulled_back, z, in_weights.crossings)
        change_of = jax.linearize(lambda x: self._weights(self._tables(x), at, FOR_GRADIENT), z)[1]
        rest = at.rest._replace(moments=at.rest.moments[:, :, :, :, :FOR_GRADIENT])

        def column(direction: Array) -> tuple[Array, ...]:
            changed, crossings = self.nodes.changes(
                at.weights, change_of(direction), at.densities, rest, visits
            )
            reached = self._reach(at.leaps, changed, FOR_GRADIENT)
            padded = reached._replace(moments=_with_all_orders(reached.moments, 2))
            in_z, in_reached = of_legs(direction, padded)[1]
            in_reached = in_reached._replace(moments=in_reached.moments[..., :FOR_GRADIENT])
            half = of_weights(direction / 2, _with_all_orders(crossings, 2))[1]
            return half, in_z, _flat(in_reached), _flat(reached)

        half, in_z, in_reached, reached = jax.lax.map(column, jnp.eye(len(z), dtype=z.dtype))
        return value, direct + through, half + half.T + in_z + in_reached @ reached.T

    def _tables(self, z: Array) -> Tables:
        linear, rules = self.matrix @ z, self.nodes.rules
        start, move, see = (
            [cases.evaluate(rules, stage, linear) for cases in getattr(self, stage)]
            for stage in ("start", "move", "see")
        )
        initial = None
        if self.initial is not None:
            both = [self.initial.arguments[name].values(linear)[:, 0] for name in self.names[-2:]]
            initial = jnp.stack([each[:, rules.position_of_states(each.shape[1])] for each in both], axis=-1)
        steps = [normals(cases, self.names, self.step, linear) for cases in self.steps]
        return Tables(start, move, [each.at[0].set(1.0) for each in see], steps, initial)

    def _evaluate(self, z: Array, orders: int, tables: Tables | None = None) -> Evaluated:
        tables, nodes = tables or self._tables(z), self.nodes
        densities, leaps = nodes.densities(tables), self.leaps.densities(tables, nodes)
        weights = nodes.weights(tables, tables, densities, orders)
        rest = nodes.backwards(weights, densities, orders)
        masses = leaps @ powers(nodes.grid, nodes.grid, orders).T
        return Evaluated(
            tables, densities, weights, rest, leaps, masses, self._reach(leaps, rest.scaled, orders)
        )

    def _weights(self, tables: Tables, at: Evaluated, orders: int) -> Weights:
        return self.nodes.weights(tables, at.tables, at.densities, orders)

    def _reach(self, leaps: Array, scaled: Array, orders: int) -> Reached:
        opened = (
            None if self.openings is None else pick(scaled, self.nodes.locate(self.openings.arrivals.node))
        )
        return Reached(self.leaps.moments(self.nodes, leaps, scaled, orders), opened)

    def _through_nodes(self, at: Evaluated, in_reached: Reached) -> tuple[Weights, Array]:
        """The legs do not change with the higher moments, whose coefficients are 0."""
        pull_back = jax.vjp(lambda scaled: self._reach(at.leaps, scaled, FOR_VALUE), at.rest.scaled)[1]
        (visits,) = pull_back(in_reached._replace(moments=in_reached.moments[..., :FOR_VALUE]))
        return self.nodes.forwards(at.weights, at.densities, at.rest, visits)

    def _logs(self, tables: Tables, reached: Reached, at: Evaluated) -> Array:
        nodes, log_scales = self.nodes, at.rest.log_scales
        logs = [
            self.firsts.logs(tables),
            self.directs.logs(tables, nodes),
            self.leaps.logs(tables, at.tables, nodes, at.masses, reached.moments, log_scales),
            jnp.zeros(0, log_scales.dtype),
        ]
        if self.openings is not None and reached.opened is not None:
            logs[-1] = self.openings.logs(tables, nodes, reached.opened, log_scales)
        return jnp.concatenate(logs if self.stretches is None else [*logs, self.stretches.logs(logs)])


def _with_all_orders(array: Array, axis: int) -> Array:
    """Changes in the highest moments matter only to third derivatives."""
    return jnp.pad(array, [(0, (FOR_HESSIAN - FOR_GRADIENT) * (at == axis)) for at in range(array.ndim)])


def _flat(tree: Any) -> Array:
    return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(tree)])
