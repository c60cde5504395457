"""Barker's model: animals are also resighted or found dead between occasions, anywhere. Simulated data.

An event is 1 for a capture, R for a resighting since the last occasion, and B for both.
"""

import jax.numpy as jnp
import numpy as np
from published import output

import jcrr


def move(phi, stay, back, resight, r, resight_dying):
    seen = jnp.array([1 - resight, resight])
    dies = (1 - phi) * jnp.array([r, (1 - r) * resight_dying, (1 - r) * (1 - resight_dying)])
    here, away = (jnp.hstack([phi * to * seen, phi * (1 - to) * seen, dies]) for to in (stay, back))
    return jnp.vstack([here, here, away, away, jnp.tile(jnp.eye(7)[6], (3, 1))])


def see(p):
    nothing, caught, resighted, both, found = jnp.eye(5)
    here = [(1 - p) * nothing + p * caught, (1 - p) * resighted + p * both]
    return jnp.array([*here, nothing, resighted, found, resighted, nothing])


def survival(age):
    return 0.9 - 0.35 * np.exp(-age) - 0.004 * age**2


barker = jcrr.Family(
    states=["here", "here, seen", "away", "away, seen", "dead, found", "dead, seen", "dead"],
    events=["0", "1", "R", "B", "dead"],
    parameters=dict.fromkeys(["phi", "p", "stay", "back", "resight", "r", "resight_dying"], "logit"),
    start=lambda: jnp.eye(7)[0],
    move=move,
    see=see,
)
truth = {"p": 0.6, "stay": 0.8, "back": 0.3, "resight": 0.3, "r": 0.25, "resight_dying": 0.15}
design = jcrr.Design([300] * 9 + [0], family=barker, phi=lambda Age: survival(Age), **truth)
fit = jcrr.fit(jcrr.Model(jcrr.simulate(design, seed=1), family=barker, phi="~ s(Age, k=7)"))
print(fit.summary())

ax = jcrr.plot(fit, "phi", label="estimate").axes[0]
ax.plot(age := np.linspace(0, 8), survival(age), "k--", label="truth")
ax.legend().figure.savefig(output("barker.png"))
