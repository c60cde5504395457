"""Two tags, either of which can fall off, with survival a smooth of mass. The data are simulated."""

import jax.numpy as jnp
import numpy as np
from published import output

import jcrr


def start(event):
    return jnp.eye(4)[event - 1]


def move(phi, lose):
    keep = 1 - lose
    tags = jnp.array([[keep**2, 2 * keep * lose, lose**2], [0, keep, lose], [0, 0, 1]])
    return jnp.zeros((4, 4)).at[:3, :3].set(phi * tags).at[:3, 3].set(1 - phi).at[3, 3].set(1)


def see(p):
    return jnp.array([[1 - p, p, 0], [1 - p, 0, p], [1, 0, 0], [1, 0, 0]])


def survival(mass):
    return 0.9 - 0.4 * ((mass - 22) / 8) ** 2


states = ["two tags", "one tag", "no tag", "dead"]
links = {"phi": "logit", "p": "logit", "lose": "logit"}
tags = jcrr.Family(states=states, events=["0", "T", "S"], parameters=links, start=start, move=move, see=see)

masses = {"mass": lambda rng, n: rng.uniform(14, 28, n)}
design = jcrr.Design([250] * 7 + [0], family=tags, phi=survival, p=0.6, lose=0.15, covariates=masses)
data = jcrr.simulate(design, seed=1)
fit = jcrr.fit(jcrr.Model(data, family=tags, phi="~ s(mass)"))
print(fit.summary())

# A model without tag loss takes an animal that has lost both tags for dead.
naive = jcrr.fit(jcrr.Model(data, phi="~ s(mass)"))
ax = jcrr.plot(fit, "phi", label="with tag loss").axes[0]
ax.plot(mass := np.linspace(14, 28), survival(mass), "k--", label="truth")
jcrr.plot(naive, "phi", ax=ax, label="without", rug=False).savefig(output("tag-loss.png"))
