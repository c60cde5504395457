"""Families written as a user would write them."""

import jax
import jax.numpy as jnp

import jcrr


def cormack_jolly_seber(**changes):
    parts = {
        "states": ["alive", "dead"],
        "events": ["0", "1"],
        "parameters": {"phi": "logit", "p": "logit"},
        "start": lambda: jnp.array([1, 0]),
        "move": lambda phi, interval: jnp.array([[phi**interval, 1 - phi**interval], [0, 1]]),
        "see": lambda p: jnp.array([[1 - p, p], [1, 0]]),
    }
    return jcrr.Family(**(parts | changes))


def with_recoveries():
    """Its events are in an unusual order."""

    def move(phi, r, interval):
        phi = phi**interval
        return jnp.array([[phi, (1 - phi) * r, (1 - phi) * (1 - r)], [0, 0, 1], [0, 0, 1]])

    return jcrr.Family(
        states=["alive", "dead and found", "dead"],
        events=["dead", "1", "0"],
        parameters={"phi": "logit", "p": "logit", "r": "logit"},
        start=lambda: jnp.eye(3)[0],
        move=move,
        see=lambda p: jnp.array([[0, p, 1 - p], [1, 0, 0], [0, 0, 1]]),
    )


def arnason_schwarz():
    def move(phi_a, phi_b, to_b, to_a):
        return jnp.array(
            [
                [phi_a * (1 - to_b), phi_a * to_b, 1 - phi_a],
                [phi_b * to_a, phi_b * (1 - to_a), 1 - phi_b],
                [0, 0, 1],
            ]
        )

    return jcrr.Family(
        states=["A", "B", "dead"],
        events=["0", "A", "B"],
        parameters=dict.fromkeys(["phi_a", "phi_b", "p_a", "p_b", "to_b", "to_a"], "logit"),
        start=lambda event: jnp.eye(3)[event - 1],
        move=move,
        see=lambda p_a, p_b: jnp.array([[1 - p_a, p_a, 0], [1 - p_b, 0, p_b], [1, 0, 0]]),
    )


def arbitrary(tables):
    """Three states, of which one is dead, with arbitrary chances and a first event that is modelled."""
    first, moves, sightings = tables

    def start(event, a):
        return jax.nn.softmax(a * first, axis=None)[event - 1]

    def move(a, b, interval, Age):
        return jax.nn.softmax(moves * (a + b * interval) + 0.1 * Age * jnp.eye(3))

    def see(c, a, trap):
        return jax.nn.softmax(sightings * (c + a + 0.3 * trap))

    return jcrr.Family(
        states=["x", "y", "dead"],
        events=["0", "A", "B", "dead"],
        parameters={"a": "real", "b": "positive", "c": "probit"},
        start=start,
        move=move,
        see=see,
    )
