"""How often 95% bands hold a curved survival function, over simulated data sets.

    python benchmarks/coverage.py [--datasets 1000] [--bootstrapped 1000] [--replicates 200] [--workers N]

Pointwise coverage is the share of the curve that a band holds, averaged over the data sets. Simultaneous
coverage is the share of data sets in which the band holds all of it. The target for both is 92% to 98%.
"""

import argparse
import json
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

import jcrr

MASS = np.linspace(10, 30, 41)


def survival(mass):
    return expit(0.8 + np.sin((mass - 20) / 4) + 0.02 * (mass - 20))


DESIGN = jcrr.Design(
    [150] * 7 + [0],
    phi=survival,
    p=0.6,
    r=0.2,
    covariates={"mass": lambda rng, n: rng.choice(MASS, n)},
)


def replicate(seed, refits):
    result = jcrr.fit(jcrr.Model(jcrr.simulate(DESIGN, seed=seed), phi="~ s(mass)"))
    if not refits:
        return coverage(result)
    boot = jcrr.bootstrap(result, refits, seed=seed)
    plain = coverage(replace(boot, smoothing_bias=False))
    return coverage(boot) | {f"plain {band}": share for band, share in plain.items()}


def coverage(result):
    held = {}
    for band in ("pointwise", "simultaneous"):
        table = result.predict("phi", {"mass": MASS}, band=band)
        held[band] = (table["lower"] <= survival(MASS)) & (survival(MASS) <= table["upper"])
    return {
        "pointwise": held["pointwise"].mean(),
        "simultaneous": float(held["simultaneous"].all()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--datasets", type=int, default=1000, help="for the bands from the fit's covariance")
    parser.add_argument("--bootstrapped", type=int, default=1000, help="data sets for the bootstrap's bands")
    parser.add_argument("--replicates", type=int, default=200, help="of each bootstrap")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    figures = {}
    for source, datasets, refits in [
        ("covariance", options.datasets, 0),
        ("bootstrap", options.bootstrapped, options.replicates),
    ]:
        if not datasets:
            continue
        table = jcrr.study(replicate, {"refits": [refits]}, replicates=datasets, workers=options.workers)
        held = table.loc[table["status"] == "ok", "pointwise":]
        print(f"From the {source}: {len(held)} of {datasets} data sets")
        print(pd.DataFrame({"coverage": held.mean(), "mcse": held.sem()}).round(3), flush=True)
        figures |= {f"{source} {band}": round(share, 4) for band, share in held.mean().items()}
    print(json.dumps(figures))
