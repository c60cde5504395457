"""How often 95% intervals hold the true survival when something is hidden, over simulated data sets.

    python benchmarks/coverage_hidden.py [CASE ...] [--datasets 200] [--workers 1]

The target is 92% to 98%. Every fit counts, converged or not, and one with no interval is a miss. `or profile`
takes the profile interval in place of Wald's where any coefficient is on a boundary. To save time a fit has
three starts, or one with a covariate, which is fewer than by default.
"""

import argparse
import json
import warnings
from typing import NamedTuple

import pandas as pd
from scipy.special import expit

import jcrr

RELEASES = [100] * 7 + [0]


class Case(NamedTuple):
    design: jcrr.Design
    model: dict
    truths: dict[str, tuple[dict | None, float]]
    """For each survival: where it is predicted, and its true value."""
    starts: int = 3


def by_weight(weight):
    return expit(1 + 0.25 * (weight - 20))


CASES = {
    "mixture": Case(
        jcrr.Design(
            RELEASES, phi=0.8, p=lambda mixture: 0.25 + 0.5 * (mixture == 2), process=jcrr.Mixture(2)
        ),
        {"p": "~ mixture", "process": jcrr.Mixture(2)},
        {"phi": (None, 0.8)},
    ),
    "id": Case(
        jcrr.Design(RELEASES, phi=0.8, p=0.5, id_sd={"p": 1.0}), {"p": "~ (1 | id)"}, {"phi": (None, 0.8)}
    ),
    "emigration": Case(
        jcrr.Design(RELEASES, phi=0.8, p=0.7, process=jcrr.Emigration(leave=0.25, back=0.35)),
        {"process": jcrr.Emigration(back="~ 1")},
        {"phi": (None, 0.8)},
    ),
    "long-emigration": Case(
        jcrr.Design([100] * 11 + [0], phi=0.85, p=0.8, process=jcrr.Emigration(leave=0.2, back=0.4)),
        {"process": jcrr.Emigration(back="~ 1")},
        {"phi": (None, 0.85)},
    ),
    "unknown": Case(
        jcrr.Design(
            [50] * 4 + [0],
            states=["A", "B"],
            phi=lambda state: 0.65 + 0.2 * (state == "A"),
            p=0.6,
            psi=0.25,
            delta=0.7,
        ),
        {"phi": "~ state"},
        {"phi in A": ({"state": "A"}, 0.85), "phi in B": ({"state": "B"}, 0.65)},
    ),
    "covariate": Case(
        jcrr.Design(
            [25] * 3 + [0],
            states=["A", "B"],
            phi=by_weight,
            p=0.7,
            psi=0.25,
            process=jcrr.AR1("weight", mean=21, rate=0.4, sd=2, initial=19),
            initial_sd=2.5,
        ),
        {"phi": "~ weight", "process": jcrr.AR1("weight")},
        {f"phi at {weight}": ({"weight": weight}, by_weight(weight)) for weight in (17, 20, 23)},
        starts=1,
    ),
}


def replicate(seed, case):
    design, model, truths, starts = CASES[case]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jcrr.JcrrWarning)
        fit = jcrr.fit(jcrr.Model(jcrr.simulate(design, seed=seed), **model), starts=starts)
        on_boundary = (fit.coef["note"] == "boundary").any()
        shares = {"converged": float(fit.converged), "on a boundary": float(on_boundary)}
        for name, (at, truth) in truths.items():
            wald = fit.predict("phi", at)
            either = jcrr.profile(fit, "phi", at) if on_boundary else wald
            shares |= {name: holds(wald, truth), f"{name} or profile": holds(either, truth)}
    return shares


def holds(table, truth):
    return float(table["lower"].iloc[0] <= truth <= table["upper"].iloc[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--datasets", type=int, default=200)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    figures = {}
    for case in options.cases or CASES:
        table = jcrr.study(replicate, {"case": [case]}, replicates=options.datasets, workers=options.workers)
        held = table.loc[table["status"] != "error", "converged":]
        print(f"{case}: {len(held)} of {options.datasets} data sets")
        print(pd.DataFrame({"share": held.mean(), "mcse": held.sem()}).round(3), flush=True)
        figures |= {f"{case} {name}": round(share, 4) for name, share in held.mean().items()}
    print(json.dumps(figures))
