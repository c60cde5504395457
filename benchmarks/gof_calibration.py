"""The size and power of the parametric-bootstrap test of fit, and its c-hat, on simulated data.

    python benchmarks/gof_calibration.py [--datasets 100] [--workers N]

Survival depends on a continuous covariate, and there are recaptures and recoveries. The fitted model is right
in the first case only. With 39 replicates, a p-value of at most 0.05 is a test of exactly that level.
"""

import argparse
import json
from dataclasses import replace

from scipy.special import expit

import jcrr

CASES = {
    "right model": {},
    "each animal twice": {},
    "survival varies by year": {"time_sd": {"phi": 0.6}},
    "transients": {"phi": lambda x, first: expit(0.8 + 0.5 * x) * (1 - 0.3 * first)},
    "curved effect": {"phi": lambda x: expit(1.3 + 0.5 * x - 0.5 * x**2)},
}


def replicate(seed, case):
    rates = {"phi": lambda x: expit(0.8 + 0.5 * x), "p": 0.5, "r": 0.2} | CASES[case]
    design = jcrr.Design(
        [80] * 6 + [0], **rates, covariates={"x": lambda rng, n: rng.normal(size=n).round(1)}
    )
    data = jcrr.simulate(design, seed=seed)
    if case == "each animal twice":
        data = replace(data, counts=2 * data.counts)
    test = jcrr.gof(jcrr.fit(jcrr.Model(data, phi="~ x")), replicates=39, seed=seed)
    rejected = test.tests["p"] <= 0.05
    return {"c_hat": test.c_hat, "rejected": rejected["encounters"], "rejected by x": rejected["by x"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--datasets", type=int, default=100, help="of the right model; the others have a quarter"
    )
    parser.add_argument("--workers", type=int)
    options, figures = parser.parse_args(), {}
    for cases, datasets in (([*CASES][:1], options.datasets), ([*CASES][1:], max(options.datasets // 4, 2))):
        table = jcrr.study(replicate, {"case": cases}, replicates=datasets, workers=options.workers)
        table = table[table["status"] == "ok"].astype({"rejected": float, "rejected by x": float})
        groups = table.groupby("case", sort=False)
        means = groups[["c_hat", "rejected", "rejected by x"]].mean().round(3)
        print(means.assign(c_hat_sd=groups["c_hat"].std().round(3), datasets=groups.size()), flush=True)
        figures |= means.to_dict("index")
    print(json.dumps(figures))
