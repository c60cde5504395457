"""The simulated sheep (1,344 animals, 122 coefficients) against TMB. Needs R with TMB and RcppEigen."""

import sys
import tempfile

from measure import HERE, SIMULATED, median, python, report, run, timed

SP = [65536, 4, 0.5, 65536]


def model(sp=None):
    import jcrr

    stage = "bins(Age, [1, 2, 7])"
    return jcrr.Model(
        jcrr.read(SIMULATED / "sheep.csv"),
        phi=f"~ s(weight, by={stage}, k=15, range=[0, 38], sp={sp})",
        p="~ time",
        r="~ time",
        process=jcrr.AR1("weight", by=stage),
    )


def whole_process(cache=None):
    import jcrr

    if cache:
        jcrr.enable_cache(cache)
    fit = jcrr.fit(model(SP))
    penalty = sum(
        sp * each.weights @ fit.theta**2 / 2 for sp, each in zip(fit.sp, fit.model.penalties, strict=True)
    )
    report(penalised_nll=penalty - fit.loglik, converged=fit.converged, device=fit.device)


def once_compiled():
    import jcrr

    fixed, free = model(SP), model()
    jcrr.fit(fixed)
    fit_s, fit = timed(lambda: jcrr.fit(fixed), 5)
    bootstrap_s, bootstrap = timed(lambda: jcrr.bootstrap(fit, 200, seed=1))
    cv_s, cv = timed(lambda: jcrr.fit(free, smoothing="cv"))
    reml_s = timed(lambda: jcrr.fit(free), 3)[0]
    report(
        fit_s=fit_s,
        reml_s=reml_s,
        bootstrap_s=bootstrap_s,
        failed=bootstrap.failed,
        cv_s=cv_s,
        cv_candidates=len(cv.scores),
    )


def race():
    arguments = SIMULATED / "sheep.csv", "1,2,7", 15, 0, 38, 25, ",".join(map(str, SP)), "time"
    tmb = run("Rscript", HERE / "covariate_hmm.R", *arguments)
    tmb_fit = tmb.result["fit_s"] + tmb.result["hessian_s"]
    cold = median([python(__file__, "whole_process") for _ in range(3)])
    with tempfile.TemporaryDirectory() as cache:
        warm = median([python(__file__, "whole_process", cache) for _ in range(4)][1:])
    compiled = python(__file__, "once_compiled").result
    if not cold.result["converged"] or abs(cold.result["penalised_nll"] - tmb.result["penalised_nll"]) > 0.05:
        raise SystemExit(f"The two programs found different optima: {cold.result} and {tmb.result}")
    report(
        device=cold.result["device"],
        **compiled,
        tmb_fit_s=tmb_fit,
        tmb_process_s=tmb.seconds,
        tmb_gb=tmb.gigabytes,
        cold_s=cold.seconds,
        cold_gb=cold.gigabytes,
        warm_s=warm.seconds,
        fit_speedup=tmb_fit / compiled["fit_s"],
        cold_speedup=tmb.seconds / cold.seconds,
        warm_speedup=tmb.seconds / warm.seconds,
        reml_in_fits=compiled["reml_s"] / compiled["fit_s"],
        bootstrap_in_tmb_fits=compiled["bootstrap_s"] / tmb_fit,
        cv_in_tmb_fits=compiled["cv_s"] / tmb_fit,
    )


if __name__ == "__main__":
    stage, *arguments = sys.argv[1:] or ["race"]
    globals()[stage](*arguments)
