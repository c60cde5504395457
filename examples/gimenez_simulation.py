"""The two simulation studies of Gimenez et al. (2006), section 5, by NUTS: its Figure 1.

    python examples/gimenez_simulation.py [--replicates 50] [--workers N]

Finished replicates are kept in examples/output/, so an interrupted run continues.
"""

import argparse

import numpy as np
from published import output
from scipy.special import expit

import jcrr


def bell(x):
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def setting(study):
    """The covariate in each of the 25 intervals, the logit of survival there, and the years' variance."""
    if study == 1:
        x = np.linspace(-1.5, 1.5, 25)
        return x, np.where(x <= -0.06, 2.2, 2.08 - 2 * x), 0.1
    x = np.linspace(0, 1, 25)
    return x, 1.5 * bell((x - 0.35) / 0.15) - bell((x - 0.6) / 0.1), 0.02


def replicate(seed, study):
    from numpyro.distributions import Beta, InverseGamma, Normal

    x, logit, variance = setting(study)
    design = jcrr.Design(
        [100] * 25 + [0], phi=expit(logit), p=0.7, occasions={"x": x}, time_sd={"phi": np.sqrt(variance)}
    )
    model = jcrr.Model(jcrr.simulate(design, seed=seed), phi='~ s(x, bs="trunc", k=6) + (1 | time)')
    vague = InverseGamma(0.001, 0.001)
    priors = {
        "phi[*]": Normal(0, 1000),
        "p": Beta(1, 1),
        "var(phi[s(x)])": vague,
        "var(phi[(1 | time)])": vague,
    }
    posterior = jcrr.sample(
        model, priors=priors, chains=2, draws=1500, warmup=300, target_accept=0.8, seed=seed
    )
    curve = posterior.predict("phi", {"x": x}, random=False)[["x", "estimate", "lower", "upper"]]
    return curve.assign(truth=expit(logit), r_hat=posterior.r_hat.max(), divergences=posterior.divergences)


def figure_1(table):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for ax, (study, rows) in zip(figure.subplots(1, 2), table.groupby("study"), strict=True):
        medians = rows.groupby("x")["estimate"]
        ax.plot(rows.groupby("x")["truth"].first(), "k-", label="Truth")
        ax.plot(medians.median(), "C0--", label="Median of the posterior medians")
        ax.plot(medians.quantile(0.025), "C0:", label="Their central 95%")
        ax.plot(medians.quantile(0.975), "C0:")
        ax.set(title=f"Study {study} (simulated)", xlabel="x", ylabel="Survival")
    figure.axes[0].legend(frameon=False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--workers", type=int)
    options = vars(parser.parse_args())
    table = jcrr.study(replicate, {"study": [1, 2]}, store=output("gimenez.jsonl"), progress=True, **options)
    print(jcrr.metrics.mise(table, "x").to_string(index=False), end="\n\n")
    good = table[table["status"] == "ok"].assign(
        covered=lambda rows: rows["truth"].between(rows["lower"], rows["upper"])
    )
    each = good.groupby(["study", "replicate"])[["covered", "r_hat", "divergences"]].mean()
    wanted = {"covered": ["mean", "sem"], "r_hat": "max", "divergences": "sum"}
    print(each.groupby("study").agg(wanted).round(3))
    figure_1(good).savefig(output("gimenez-simulation.png"), dpi=90)
