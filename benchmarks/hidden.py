"""What hidden differences in capture cost for each start of a fit, once it is compiled.

    python benchmarks/hidden.py [--animals 5000] [--runs 5]

The data are simulated on 12 occasions, and each animal has a mass of its own, so no histories merge. Against
the same model without them, the targets are at most 4 times for two classes, and 25 times for `(1 | id)`.
"""

import argparse

from measure import report, timed
from scipy.special import expit

import jcrr

OCCASIONS = 12
MODELS = {
    "plain": {"p": "~ 1"},
    "classes": {"p": "~ mixture", "process": jcrr.Mixture(2)},
    "id": {"p": "~ (1 | id)"},
}


def main(animals, runs):
    design = jcrr.Design(
        [animals // (OCCASIONS - 1)] * (OCCASIONS - 1) + [0],
        phi=lambda mass: expit(1.2 + 0.4 * mass),
        p=0.5,
        id_sd={"p": 1.0},
        covariates={"mass": lambda rng, n: rng.normal(size=n)},
    )
    data, seconds = jcrr.simulate(design, seed=1), {}
    for name, options in MODELS.items():
        model = jcrr.Model(data, phi="~ mass + time", **options)
        if not jcrr.fit(model, starts=1).converged:
            raise SystemExit(f"The fit of the model `{name}` did not converge.")
        seconds[name], _ = timed(lambda model=model: jcrr.fit(model, starts=1), runs)
        print(f"{name}: {seconds[name]:.3f} s, {seconds[name] / seconds['plain']:.1f}x", flush=True)
    report(**seconds, **{f"{name}_ratio": seconds[name] / seconds["plain"] for name in ("classes", "id")})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--animals", type=int, default=5000)
    parser.add_argument("--runs", type=int, default=5)
    main(**vars(parser.parse_args()))
