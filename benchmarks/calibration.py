"""The level and power of `lrt` and `fit.terms`, and the coverage of `derive`, on simulated data.

    python benchmarks/calibration.py [--datasets 200] [--studies climate animals derived]

A test at the 5% level should reject a true null in 2% to 9% of the data sets, or in fewer for a variance or a
smooth. A 95% interval should cover in 92% to 98%.
"""

import argparse
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import expit

import jcrr


def fit(data, phi):
    return jcrr.fit(jcrr.Model(data, phi=phi), progress=False)


def climate(seed):
    """20 years of 150 releases. The logit of survival is 0.7 + slope x + Normal(0, 0.6)."""
    found = {}
    x = np.random.default_rng([seed, 1]).normal(size=20)
    for slope in (0, 0.6):
        phi = expit(0.7 + slope * x)
        design = jcrr.Design([150] * 20 + [0], phi=phi, p=0.8, time_sd={"phi": 0.6}, occasions={"x": x})
        data = jcrr.simulate(design, seed=seed)
        without, general = fit(data, "~ (1 | time)"), fit(data, "~ x + (1 | time)")
        found[f"slope {slope}: lrt rejects"] = jcrr.lrt(without, general).p < 0.05
        found[f"slope {slope}: terms (Wald) rejects"] = general.terms.loc["phi[x]", "p"] < 0.05
        ranking = jcrr.compare({"without": without, "with": general})
        for name in ("marginal", "aicc"):
            lead = ranking.loc["without", name] - ranking.loc["with", name]
            found[f"slope {slope}: x leads by over 2 in `{name}`"] = lead > 2
    return found


def survival(mass, sex):
    return expit(-3 + 0.25 * mass - 0.5 * (sex == "m"))


ANIMALS = jcrr.Design(
    [10] * 8 + [0],
    phi=survival,
    p=0.7,
    groups={"sex": ["f", "m"], "site": ["a", "b", "c"]},
    covariates={
        "mass": lambda rng, n: rng.integers(8, 31, n),
        "noise": lambda rng, n: rng.integers(0, 20, n),
    },
)


def animals(seed):
    """480 animals on 9 occasions. Survival depends on sex and mass, and on none of the terms under test."""
    data, found = jcrr.simulate(ANIMALS, seed=seed), {}
    true = fit(data, "~ sex + mass")
    for term in ("site", "s(noise)", "(1 | time)"):
        general = fit(data, f"~ sex + mass + {term}")
        found[f"{term}: lrt rejects"] = jcrr.lrt(true, general).p < 0.05
        found[f"{term}: terms rejects"] = general.terms.loc[f"phi[{term}]", "p"] < 0.05
    return found


def figures(rate):
    female, male = rate("phi", {"sex": ["f", "m"], "mass": 22})
    masses = np.linspace(5, 30, 101)
    return {
        "annual survival": female**12,
        "life expectancy": -1 / jnp.log(female),
        "female - male": female - male,
        "mass at a half": jnp.interp(0.5, rate("phi", {"sex": "f", "mass": masses}), masses),
    }


def derived(seed):
    female, male = survival(22, "f"), survival(22, "m")
    truth = np.array([female**12, -1 / np.log(female), female - male, 12])
    table = jcrr.derive(fit(jcrr.simulate(ANIMALS, seed=seed), "~ sex + mass"), figures)
    return ((table["lower"] <= truth) & (truth <= table["upper"])).add_suffix(": derive covers").to_dict()


STUDIES = {"climate": climate, "animals": animals, "derived": derived}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--datasets", type=int, default=200)
    parser.add_argument("--studies", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    options = parser.parse_args()
    warnings.simplefilter("ignore", jcrr.JcrrWarning)
    count = options.datasets
    for name in options.studies:
        shares = pd.DataFrame([STUDIES[name](seed) for seed in range(count)]).mean()
        table = 100 * pd.DataFrame({"%": shares, "Monte Carlo SE": np.sqrt(shares * (1 - shares) / count)})
        print(f"{name}, {count} data sets\n{table.round(1).to_string()}\n", flush=True)
