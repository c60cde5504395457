"""Survival from capture-recapture-recovery data, on JAX."""

from importlib import import_module
from typing import Any

from jcrr._version import __version__
from jcrr.errors import DataError, JcrrError, JcrrWarning, ModelError, StorageError

# A name is imported when first used, so that reading a file does not wait for JAX, nor a fit for NumPyro.
_HOMES = {
    "read": "data.read",
    "Encounters": "data.encounters",
    "Model": "model.model",
    "AR1": "model.processes.ar1",
    "Wiener": "model.processes.wiener",
    "fit": "inference.fitting",
    "Fit": "inference.fit",
    "sample": "inference.nuts.sampling",
    "Posterior": "inference.nuts.posterior",
    "enable_cache": "inference.cache",
    "simulate": "simulation.simulate",
    "Design": "simulation.design",
    "study": "simulation.study",
    "gof": "analysis.gof",
    "compare": "analysis.compare",
    "lrt": "analysis.hypotheses",
    "anodev": "analysis.hypotheses",
    "average": "analysis.average",
    "profile": "analysis.profile",
    "bootstrap": "analysis.bootstrap",
    "Bootstrap": "analysis.bootstrap",
    "decode": "analysis.decode",
    "plot": "analysis.plot",
    "save": "analysis.storage",
    "load": "analysis.storage",
}


def __getattr__(name: str) -> Any:
    if name == "metrics":
        return import_module("jcrr.simulation.metrics")
    if name == "likelihood":
        return import_module("jcrr.likelihood")
    if name not in _HOMES:
        raise AttributeError(f"module 'jcrr' has no attribute '{name}'")
    return getattr(import_module(f"jcrr.{_HOMES[name]}"), name)
