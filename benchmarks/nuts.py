"""Effective draws a second on the petrels, against JAGS. Needs R with rjags.

    python benchmarks/nuts.py [--iterations 20000]

Both fit equation (9) of Gimenez et al. (2006) with its priors. jcrr's time is that of a whole new process,
with nothing cached: importing, reading, fitting, compiling, warming up and drawing. Its effective size is the
least over every parameter's bulk and tails. JAGS's time is that of compiling, adapting and drawing, and its
effective size is coda's, the least over the spline's coefficients, the two SDs and the trap effect.
"""

import argparse

from measure import HERE, published, python, report, run


def whole_process():
    import pandas as pd
    from numpyro.distributions import Beta, InverseGamma, Normal

    import jcrr

    soi = pd.read_csv(published("petrel/cov-petrel.txt"), sep=r"\s+")[["SOI"]]
    data = jcrr.read(published("petrel/females_petrel.inp"), occasions=(soi - soi.mean()) / soi.std())
    model = jcrr.Model(data, phi='~ s(SOI, bs="trunc", k=6) + (1 | time)', p="~ time + trap")
    priors = {"p": Beta(1, 1)} | dict.fromkeys(["phi[*]", "p[trap]"], Normal(0, 1000))
    priors |= dict.fromkeys(["var(phi[s(SOI)])", "var(phi[(1 | time)])"], InverseGamma(0.001, 0.001))
    posterior = jcrr.sample(model, priors=priors, seed=1)
    report(
        ess=min(posterior.ess.min(), posterior.ess_tail.min()),
        bulk_ess=posterior.ess.min(),
        r_hat=posterior.r_hat.max(),
        divergent_percent=100 * posterior.diverging.mean(),
        device=posterior.device,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--iterations", type=int, default=20_000, help="for each of JAGS's two chains")
    parser.add_argument("--only-jcrr", action="store_true", help="sample in this process, and time nothing")
    options = parser.parse_args()
    if options.only_jcrr:
        whole_process()
    else:
        ours = python(__file__, "--only-jcrr", JAX_ENABLE_COMPILATION_CACHE=0)
        jags = run("Rscript", HERE / "petrel_spline.R", published("petrel"), options.iterations)
        print(jags.output)
        rate, jags_rate = ours.result["ess"] / ours.seconds, jags.result["min_ess"] / jags.result["seconds"]
        report(
            **ours.result,
            seconds=ours.seconds,
            ess_per_s=rate,
            jags_ess_per_s=jags_rate,
            times_jags=rate / jags_rate,
        )
