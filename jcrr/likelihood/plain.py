"""The plain forward pass: the readable statement of every model, one history at a time."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, Int

from jcrr.likelihood.dynamics import Dynamics
from jcrr.likelihood.links import IMPOSSIBLE
from jcrr.likelihood.tables import LogRates, Rates

UNSEEN, ALIVE, DEAD = 0, 1, 2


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
    value: Array
    phi: Int[Array, " interval"]
    """Like `p` and `r`, a cell of `rates` where the value is recorded, and else of `hidden_rates`."""
    p: Int[Array, " interval"]
    r: Int[Array, " interval"]
    kind: Int[Array, " interval"]
    initial_kind: Int[Array, ""]
    """-1 where the first value is conditioned on."""


class Plain(NamedTuple):
    """The pieces are the histories. Slot 0 holds a recorded value, and the others the hidden values."""

    rates: Rates
    hidden_rates: Rates | None
    dynamics: Dynamics | None
    histories: History

    def log_pieces(self, theta: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        return jax.vmap(self._log_history(theta), in_axes=(0, None))(self.histories, self._no_tilt(theta))

    def occupancy(self, theta: Float[Array, " coefficient"]) -> Float[Array, "history occasion slot"]:
        """The probability of being alive in each slot, given the whole history.

        It is the derivative of the log-probability with respect to a tilt of that slot's log weight.
        """
        tilted = jax.grad(self._log_history(theta), argnums=1)
        return jax.vmap(tilted, in_axes=(0, None))(self.histories, self._no_tilt(theta))

    def _no_tilt(self, theta: Array) -> Float[Array, "occasion slot"]:
        hidden = 0 if self.dynamics is None else len(self.dynamics.moves(theta).values)
        return jnp.zeros((self.histories.recorded.shape[1], 1 + hidden), theta.dtype)

    def _log_history(self, theta: Array) -> Callable[[History, Array], Array]:
        logs = self.rates.logs(theta)

        def one_state(history: History, tilt: Array) -> Array:
            cells = (history.phi,) * 2 + (history.p,) * 2 + (history.r,) * 2
            own = LogRates(*(log[cell] for log, cell in zip(logs, cells, strict=True)))
            return forward(
                tilt[history.first], history.events, history.followed, own, lambda t: tilt[t + 1][None]
            )

        if self.dynamics is None or self.hidden_rates is None:
            return one_state
        hidden_logs, moves = self.hidden_rates.logs(theta), self.dynamics.moves(theta)
        width = len(moves.values)

        def many_values(history: History, tilt: Array) -> Array:
            def slots(own: Array, hidden: Array) -> Array:
                return jnp.concatenate([own, jnp.broadcast_to(hidden, (len(own), width))], axis=1)

            recorded = history.recorded[:, None]
            values = slots(history.value[:, None], moves.values[None])
            weights = tilt + slots(
                jnp.where(recorded, 0.0, IMPOSSIBLE), jnp.where(recorded, IMPOSSIBLE, moves.log_spacing)
            )
            cells = (history.phi,) * 2 + (history.p,) * 2 + (history.r,) * 2
            both = zip(logs, hidden_logs, cells, strict=True)
            own = LogRates(*(slots(a.at[c].get(mode="clip"), b.at[c].get(mode="clip")) for a, b, c in both))

            def log_moves(t: Array) -> Array:
                kind = history.kind[t].reshape(1, 1)
                return moves.log_density(kind, values[t][:, None], values[t + 1][None]) + weights[t + 1][None]

            kind, first = history.initial_kind, values[history.first]
            initial = jnp.where(kind >= 0, moves.log_density(jnp.maximum(kind, 0)[None], first, first), 0.0)
            return forward(initial + weights[history.first], history.events, history.followed, own, log_moves)

        return many_values
