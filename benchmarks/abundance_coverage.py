"""How often the 95% intervals of `abundance` hold the truth, over simulated populations.

    python benchmarks/abundance_coverage.py [--populations 500] [KIND ...]

The truth is the realised total, the robust design's realised numbers present, and elsewhere the expected
numbers present. An interval that is missing counts as a miss. The target is 92% to 98%.
"""

import argparse
import json
import warnings

import numpy as np
from scipy.special import expit

import jcrr


def expected(total, arrivals, survival):
    """The numbers present, from the odds of each arrival and the survival after each time since it."""
    staying = np.cumprod([1, *map(survival, range(len(arrivals) - 1))])
    return total * np.convolve(arrivals, staying)[: len(arrivals)] / np.sum(arrivals)


def leaving_sooner(Stay):
    return expit(1.5 - 0.4 * Stay)


PEAK = np.exp(-((np.arange(7) - 2) ** 2) / 6)
MASS = {"mass": lambda rng, n: rng.normal(0, 1, n)}
# For each kind: the design, the model, and the expected numbers present where those are the truth.
KINDS = {
    "closed": (
        jcrr.Design(
            population=250, n_occasions=5, closed=True, covariates=MASS, p=lambda mass: expit(0.5 * mass - 1)
        ),
        {"closed": True, "p": "~ mass"},
        None,
    ),
    "entry": (
        jcrr.Design(population=400, n_occasions=6, phi=0.7, p=0.45, entry=0.4),
        {"entry": "~ 1"},
        expected(400, [1] + [0.4] * 5, lambda _: 0.7),
    ),
    "f": (
        jcrr.Design(population=400, n_occasions=6, phi=0.7, p=0.45, f=0.4),
        {"f": "~ 1"},
        expected(400, [1, *0.4 * 1.1 ** np.arange(5)], lambda _: 0.7),
    ),
    "stopover": (
        jcrr.Design(population=500, n_occasions=8, phi=leaving_sooner, p=0.45, entry=PEAK),
        {"phi": "~ Stay", "entry": "~ Time + I(Time^2)"},
        expected(500, [1, *PEAK], leaving_sooner),
    ),
    "robust": (
        jcrr.Design(
            population=400,
            sessions=[3] * 4,
            phi=0.8,
            p=0.35,
            entry=0.3,
            process=jcrr.Emigration(leave=0.2, back=0.8),
        ),
        {"process": jcrr.Emigration(back="random")},
        None,
    ),
    "unequal": (
        jcrr.Design(population=250, n_occasions=5, closed=True, p=0.2, id_sd={"p": 1.2}),
        {"closed": True, "p": "~ (1 | id)"},
        None,
    ),
    "unequal, ignored": (
        jcrr.Design(population=250, n_occasions=5, closed=True, p=0.2, id_sd={"p": 1.2}),
        {"closed": True},
        None,
    ),
}


def covered(kind, seed):
    design, options, present = KINDS[kind]
    data, truth = jcrr.simulate(design, seed=seed, truth=True)
    fit = jcrr.fit(jcrr.Model(data, **options))
    truths = {"present": truth.numbers["present"]} if kind == "robust" else {"total": truth.numbers["total"]}
    truths |= {} if present is None else {"present": present}
    tables = {what: jcrr.abundance(fit, what) for what in truths}
    return {what: (x["lower"] <= truths[what]) & (truths[what] <= x["upper"]) for what, x in tables.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", type=int, default=500)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jcrr.JcrrWarning)
    for kind in arguments.kinds:
        runs = [covered(kind, seed) for seed in range(arguments.populations)]
        shares = {what: np.mean([run[what] for run in runs], axis=0).round(3).tolist() for what in runs[0]}
        print(json.dumps({"kind": kind, **shares}), flush=True)


if __name__ == "__main__":
    main()
