"""The `bootstrap` and `posterior` sections."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jcrr.analysis.storage.archive import Archive, texts
from jcrr.model.model import Model
from jcrr.results.bootstrap import Bootstrap
from jcrr.results.fit import Fit
from jcrr.results.posterior import Posterior

MOST_DRAWS = 250_000_000


def describe_bootstrap(result: Bootstrap) -> dict[str, Any]:
    return {
        "method": result.method,
        "seed": result.seed,
        "smoothness_reselected": result.reselect,
        "smoothing_bias": result.smoothing_bias,
        "failures": result.failures,
        "theta": result.draws,
        "sp": result.sp,
    }


def restore_bootstrap(section: Mapping[str, Any], fit: Fit, archive: Archive) -> Bootstrap:
    failures = texts(section["failures"])
    return Bootstrap(
        fit=fit,
        draws=archive.array(section["theta"], "float64", len(failures), len(fit.theta)),
        sp=archive.array(section["sp"], "float64", len(failures), len(fit.sp)),
        failures=failures,
        method=str(section["method"]),
        reselect=bool(section["smoothness_reselected"]),
        smoothing_bias=bool(section.get("smoothing_bias", False)),
        seed=int(section["seed"]),
    )


def describe_posterior(result: Posterior) -> dict[str, Any]:
    return {
        "theta": result.draws,
        "sd": result.sds,
        "divergent": result.diverging,
        "leapfrog_steps": result.steps.astype(np.int64),
        "energy": result.energy,
        "r_hat": result.r_hat,
        "ess_bulk": result.ess,
        "ess_tail": result.ess_tail,
        "priors": result.priors,
        "prior_only": result.prior_only,
        "warmup": result.warmup,
        "seed": result.seed,
        "grid_error": result.grid_error,
        "device": result.device,
        "warnings": result.warnings,
    }


def restore_posterior(section: Mapping[str, Any], model: Model, archive: Archive) -> Posterior:
    divergent = archive.array(section["divergent"], "bool", range(1, MOST_DRAWS), range(1, MOST_DRAWS))
    size, sds = len(model.parameter_names), len(model.open_labels)
    return Posterior(
        model=model,
        draws=archive.array(section["theta"], "float64", *divergent.shape, size),
        sds=archive.array(section["sd"], "float64", *divergent.shape, sds),
        diverging=divergent,
        steps=archive.array(section["leapfrog_steps"], "int64", *divergent.shape),
        energy=archive.array(section["energy"], "float64", *divergent.shape),
        r_hat=archive.array(section["r_hat"], "float64", size + sds),
        ess=archive.array(section["ess_bulk"], "float64", size + sds),
        ess_tail=archive.array(section["ess_tail"], "float64", size + sds),
        priors=texts(section["priors"]),
        warmup=int(section["warmup"]),
        seed=int(section["seed"]),
        prior_only=bool(section["prior_only"]),
        grid_error=float(section["grid_error"]),
        device=str(section["device"]),
        warnings=texts(section["warnings"]),
    )
