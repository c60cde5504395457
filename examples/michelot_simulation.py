"""The simulation study of Michelot et al. (2016), section 4: its Figure 1, its Table 1 and the MISE.

    python examples/michelot_simulation.py [--replicates 100] [--workers N]

Finished replicates are kept in examples/output/, so an interrupted run continues.
"""

import argparse

import numpy as np
import pandas as pd
from published import output
from scipy.special import expit

import jcrr

CLASS = "bins(Age, [2])"
SP_GRID = [4.0**power for power in range(-1, 6)]
# Each parameter's rate, an age in its class and its true value; then the paper's relative bias (%) and SD.
TABLE_1 = {
    "lambda": ("r", 0, 0.4, 0.09, 0.03),
    "p": ("p", 0, 0.6, -0.13, 0.02),
    "mu0": ("initial", 0, -1.4, 0.20, 0.02),
    "mu1": ("mean", 0, 1.0, -0.17, 0.16),
    "mu2": ("mean", 2, 1.3, 1.71, 0.14),
    "sigma0": ("initial_sd", 0, 0.4, -0.48, 0.01),
    "sigma1": ("sd", 0, 0.5, -0.67, 0.02),
    "sigma2": ("sd", 2, 0.4, -0.95, 0.02),
    "eta1": ("rate", 0, 0.5, -0.11, 0.04),
    "eta2": ("rate", 2, 0.8, 0.16, 0.03),
}
CURVES = {"young": 0, "adult": 2}  # an age in each class


def survival(age, weight):
    young = 2 - 0.3 * np.minimum(weight - 0.5, 0) ** 2
    adult = np.sin(2.5 * (weight + 0.8) + 0.45) + 1.3 + 0.7 * weight
    return expit(np.where(age < 2, young, adult))


def design(animals, rng):
    growth = jcrr.AR1(
        "weight",
        mean=lambda age: np.where(age < 2, 1.0, 1.3),
        rate=lambda age: np.where(age < 2, 0.5, 0.8),
        sd=lambda age: np.where(age < 2, 0.5, 0.4),
        initial=-1.4,
    )
    releases = [*rng.multinomial(animals, [1 / 9] * 9), 0]
    return jcrr.Design(releases, phi=survival, p=0.6, r=0.4, process=growth, initial_sd=0.4)


def central_ranges():
    """The central 99% of each class's true weights at the start of an interval, among 200,000 animals."""
    rng = np.random.default_rng(0)
    data, truth = jcrr.simulate(design(200_000, rng), seed=rng, truth=True)
    weights, adult = truth.values[:, :-1], np.arange(9) - data.first[:, None] >= 2
    return {
        name: np.nanquantile(weights[adult == (age >= 2)], [0.005, 0.995]).round(2).tolist()
        for name, age in CURVES.items()
    }


def replicate(seed, smoothing, ranges):
    rng = np.random.default_rng(seed)
    data = jcrr.simulate(design(600, rng), seed=rng)
    model = jcrr.Model(data, phi=f"~ s(weight, by={CLASS}, k=15)", process=jcrr.AR1("weight", by=CLASS))
    fit = jcrr.fit(model, smoothing=smoothing, sp_grid=None if smoothing == "reml" else SP_GRID)
    parts = [
        fit.predict(rate, {"Age": age}).assign(quantity=name, truth=truth)
        for name, (rate, age, truth, *_) in TABLE_1.items()
    ]
    for name, age in CURVES.items():
        weight = np.linspace(*ranges[name], 60)
        curve = fit.predict("phi", {"Age": age, "weight": weight})
        parts.append(curve.assign(quantity=name, truth=survival(age, weight)))
    return pd.concat(parts, ignore_index=True)[["quantity", "weight", "estimate", "truth"]]


def run(methods, **options):
    ranges = central_ranges()
    return jcrr.study(
        lambda seed, smoothing: replicate(seed, smoothing, ranges), {"smoothing": methods}, **options
    )


def table_1(table):
    rows = table[(table["status"] == "ok") & table["quantity"].isin(TABLE_1)]
    errors = (100 * (rows["estimate"] / rows["truth"] - 1)).groupby(rows["quantity"])
    ours = {"bias %": errors.mean(), "mcse": errors.sem(), "SD": rows.groupby("quantity")["estimate"].std()}
    papers = pd.DataFrame(
        [row[3:] for row in TABLE_1.values()], list(TABLE_1), ["paper's bias %", "paper's SD"]
    )
    return pd.DataFrame(ours).loc[list(TABLE_1)].join(papers)


def figure_1(curves):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    panels = figure.subplots(2, 3, sharey=True, sharex="row")
    for row, name in zip(panels, CURVES, strict=True):
        for panel, (method, rows) in zip(row, curves.groupby("smoothing", sort=False), strict=True):
            rows = rows[(rows["quantity"] == name) & (rows["status"] == "ok")]
            panel.plot(
                rows.pivot(index="weight", columns="replicate", values="estimate"), color="0.6", lw=0.4
            )
            panel.plot(rows.groupby("weight")["truth"].first(), color="black")
            panel.set(title=f"{name.capitalize()}, {method.upper()}", xlabel="Weight", ylim=(0, 1))
        row[0].set_ylabel("Survival")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--workers", type=int)
    options = vars(parser.parse_args())
    table = run(["reml", "aic", "cv"], store=output("michelot.jsonl"), progress=True, **options)
    curves = table[~table["quantity"].isin(TABLE_1)]
    print("Ranges of weight", curves.groupby("quantity")["weight"].agg(["min", "max"]), sep="\n")
    print("\nThe paper's MISE, young and adult: 0.015 and 0.030 by CV, 0.014 and 0.031 by AIC")
    print(jcrr.metrics.mise(curves, "weight", by="quantity").round(4).to_string(index=False))
    for method in ("reml", "cv"):
        print(
            f"\nTable 1, by {method.upper()}", table_1(table[table["smoothing"] == method]).round(3), sep="\n"
        )
    figure_1(curves).savefig(output("michelot-simulation.png"), dpi=90)
