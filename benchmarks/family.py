"""The geese by the built-in Arnason-Schwarz model, and by the same model as a user's family."""

import statistics

import jax
import jax.numpy as jnp
from measure import published, report, timed

import jcrr

RUNS = 7


def start(event):
    return jnp.eye(4)[event - 1]


def move(phi_1, phi_2, phi_3, psi_12, psi_13, psi_21, psi_23, psi_31, psi_32):
    phi = jnp.array([phi_1, phi_2, phi_3])
    psi = jax.nn.softmax(jnp.array([[0, psi_12, psi_13], [psi_21, 0, psi_23], [psi_31, psi_32, 0]]))
    return jnp.vstack([jnp.column_stack([phi[:, None] * psi, 1 - phi]), jnp.array([0, 0, 0, 1])])


def see(p_1, p_2, p_3):
    p = jnp.array([p_1, p_2, p_3, 0])
    return jnp.column_stack([1 - p, jnp.diag(p)[:, :3]])


def main():
    data = jcrr.read(published("geese/geese.inp"))
    links = {f"{rate}_{state}": "logit" for rate in ("phi", "p") for state in "123"}
    links |= {f"psi_{one}{other}": "real" for one in "123" for other in "123" if one != other}
    states, events = [*data.state_names, "dead"], ["0", *data.state_names]
    family = jcrr.Family(states=states, events=events, parameters=links, start=start, move=move, see=see)
    figures = {}
    for name, formula in (("constant", "1"), ("time", "time")):
        models = [
            jcrr.Model(data, phi=f"~ 0 + state:{formula}".removesuffix(":1"), p="~ state"),
            jcrr.Model(data, family=family, **{f"phi_{state}": formula for state in "123"}),
        ]
        built_in, own = (jcrr.fit(model) for model in models)
        if abs(built_in.loglik - own.loglik) > 1e-4:
            raise SystemExit(f"The two models found different optima: {built_in!r} and {own!r}")
        works = [lambda model=model: jcrr.fit(model) for model in models]
        pairs = [[timed(work)[0] for work in works] for _ in range(RUNS)]
        usual, users = (statistics.median(seconds) for seconds in zip(*pairs, strict=True))
        figures |= {f"{name}_built_in_s": usual, f"{name}_family_s": users, f"{name}_ratio": users / usual}
    report(**figures)


if __name__ == "__main__":
    main()
