"""The plain forward pass: the readable statement of every model, one history at a time."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, Int

from jcrr.likelihood.dynamics import Dynamics
from jcrr.likelihood.links import IMPOSSIBLE
from jcrr.likelihood.objective import automatic_gradient, automatic_hessian
from jcrr.likelihood.tables import Table, add_rows

UNSEEN, ALIVE, DEAD = 0, 1, 2


class LogRates(NamedTuple):
    survive: Array
    die: Array
    seen: Array
    missed: Array
    found: Array
    lost: Array


def forward(
    log_start: Float[Array, " slot"],
    events: Int[Array, " interval"],
    followed: Bool[Array, " interval"],
    logs: LogRates,
    log_moves: Callable[[Array], Float[Array, "slot slot"]],
) -> Float[Array, ""]:
    """The log-probability of one history. `events` end each interval, and `logs` are [interval, slot].

    alive' = ((alive * phi) @ moves) * (p if seen, else 1 - p)
    died   = sum(alive * (1 - phi) * (r if recovered, else 1 - r))
    dead'  = dead + died while unseen, died on recovery, and 0 on recapture
    """

    def step(
        state: tuple[Array, Array], now: tuple[Array, Array, Array, LogRates]
    ) -> tuple[tuple[Array, Array], None]:
        (alive, dead), (interval, event, followed, log) = state, now
        died = logsumexp(alive + log.die + jnp.where(event == DEAD, log.found, log.lost))
        moved = logsumexp((alive + log.survive)[:, None] + log_moves(interval), axis=0)
        alive_now = jnp.where(
            event == DEAD, IMPOSSIBLE, moved + jnp.where(event == ALIVE, log.seen, log.missed)
        )
        dead_now = jnp.select([event == UNSEEN, event == DEAD], [jnp.logaddexp(dead, died), died], IMPOSSIBLE)
        return (jnp.where(followed, alive_now, alive), jnp.where(followed, dead_now, dead)), None

    start = log_start, jnp.asarray(IMPOSSIBLE, log_start.dtype)
    intervals = jnp.arange(len(events)), events, followed, logs
    (alive, dead), _ = jax.lax.scan(jax.checkpoint(step), start, intervals)
    return jnp.logaddexp(logsumexp(alive), dead)


class History(NamedTuple):
    events: Int[Array, " interval"]
    followed: Bool[Array, " interval"]
    first: Int[Array, ""]
    recorded: Bool[Array, " occasion"]
    features: Float[Array, "occasion feature"]
    cells: Int[Array, "interval 3"]
    """Of phi, p and r: in `table` where the value is recorded, and else in `hidden_table`."""
    kind: Int[Array, " interval"]
    initial_kind: Int[Array, ""]
    """-1 where the first value is conditioned on."""

    def logs(self, log_factors: Float[Array, "factor value"]) -> LogRates:
        return LogRates(
            *(log_factors.at[2 * cell + side].get(mode="clip") for cell in self.cells.T for side in (0, 1))
        )


class Plain(NamedTuple):
    """The pieces are the histories. Slot 0 holds a recorded value, and the others the hidden values."""

    matrix: Float[Array, "row coefficient"]
    table: Table
    hidden_table: Table | None
    dynamics: Dynamics | None
    histories: History

    def log_pieces(self, z: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        return jax.vmap(self._log_history(z))(self.histories)

    def gradient(self, z: Array, counts: Array) -> tuple[Array, Array]:
        return automatic_gradient(self, z, counts)

    def hessian(self, z: Array, counts: Array) -> tuple[Array, Array, Array]:
        return automatic_hessian(self, z, counts)

    def _log_history(self, z: Array) -> Callable[[History], Array]:
        linear, dynamics = self.matrix @ z, self.dynamics
        logs = self.table.log_factors(self.table.gather(linear))

        def one_state(history: History) -> Array:
            stay = jnp.zeros((1, 1), z.dtype)
            return forward(stay[0], history.events, history.followed, history.logs(logs), lambda _: stay)

        if dynamics is None or self.hidden_table is None:
            return one_state
        hidden_logs = self.hidden_table.log_factors(self.hidden_table.gather(linear))
        natural = dynamics.natural(add_rows(linear, dynamics.rows))
        width = len(dynamics.features)

        def many_values(history: History) -> Array:
            def features(t: Array) -> Float[Array, "slot feature"]:
                return jnp.concatenate([history.features[t][None], dynamics.features])

            def log_moves(t: Array) -> Array:
                return features(t) @ natural[history.kind[t]] @ features(t + 1).T + weights[t + 1][None]

            recorded, kind, first = history.recorded[:, None], history.initial_kind, history.first
            missing = jnp.tile(jnp.where(recorded, IMPOSSIBLE, jnp.log(dynamics.spacing)), (1, width))
            weights = jnp.hstack([jnp.where(recorded, 0.0, IMPOSSIBLE), missing])
            own = jax.tree.map(
                lambda *slots: jnp.hstack(slots), history.logs(logs), history.logs(hidden_logs)
            )
            initial = jnp.where(kind >= 0, features(first) @ natural[jnp.maximum(kind, 0), 0], 0.0)
            return forward(initial + weights[first], history.events, history.followed, own, log_moves)

        return many_values
