"""The life of an animal that may be recaptured alive or recovered dead, in NumPy or JAX.

Its states are the live ones, then "found dead in this interval", then "dead". Its events are "not seen", a
capture in each live state, and then a recovery.
"""

from typing import Any

SQUARINGS = 20
FASTEST = 1000.0  # moves in one interval. More would change nothing that data can show.


def start(xp: Any, event: Any, live: int) -> Any:
    """An animal starts in the state in which it was caught."""
    return xp.eye(live + 2, dtype=float)[event - 1]


def move(xp: Any, phi: Any, r: Any, psi: Any = None) -> Any:
    """From `phi` and `r` as [..., live state], and `psi` as [..., live state, live state]."""
    survives = phi[..., None] if psi is None else phi[..., None] * psi
    dies = xp.stack([(1 - phi) * r, (1 - phi) * (1 - r)], axis=-1)
    living = xp.concatenate([survives, dies], axis=-1)
    stays_dead = xp.eye(living.shape[-1], dtype=living.dtype)[-1]
    return xp.concatenate(
        [living, xp.broadcast_to(stays_dead, (*phi.shape[:-1], 2, len(stays_dead)))], axis=-2
    )


def moves_at_rates(xp: Any, rates: Any) -> Any:
    """The chance of ending in each state, from [..., state, state]: the rates of moving times the time.

    This is the matrix exponential, by scaling and squaring. What is squared is its difference from the
    identity, which keeps small chances exact. It takes the same steps for any rates, so it compiles quickly.
    """
    eye = xp.broadcast_to(xp.eye(rates.shape[-1]), rates.shape)
    rates = xp.minimum(rates, FASTEST) * (1 - eye)
    small = (rates - eye * rates.sum(axis=-1, keepdims=True)) / 2**SQUARINGS
    change = small + small @ (small + small @ (small + small @ small / 4) / 3) / 2
    for _ in range(SQUARINGS):
        change = 2 * change + change @ change
    return eye + change


def see(xp: Any, p: Any) -> Any:
    """From `p` as [..., live state]."""
    met = xp.concatenate([p, xp.ones_like(p[..., :1]), xp.zeros_like(p[..., :1])], axis=-1)[..., None]
    states = met.shape[-2]
    own_event = xp.broadcast_to(xp.eye(states, states - 1, dtype=p.dtype), (*met.shape[:-1], states - 1))
    return xp.concatenate([1 - met, met * own_event], axis=-1)
