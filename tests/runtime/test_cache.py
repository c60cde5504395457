import math
import os
import subprocess
import sys

import jax
import pytest

import jcrr
from jcrr.likelihood.links import LOG_RATE
from jcrr.likelihood.objective import Objective
from jcrr.runtime import traces
from jcrr.runtime.cache import _prune

FIT = """
import sys, warnings, jax, jcrr
warnings.simplefilter("error")
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
jcrr.enable_cache(sys.argv[1])
print(round(jcrr.fit(jcrr.Model(jcrr.read(sys.argv[2]))).loglik, 6), sum(hits))
"""


def fit_in_a_new_process(folder, simulated, before=""):
    command = [sys.executable, "-c", before + FIT, str(folder), str(simulated / "voles.csv")]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not done.stderr
    loglik, hits = done.stdout.split()
    return loglik, int(hits)


def test_the_cache_is_reused_and_survives_damage(tmp_path, simulated):
    loglik, hits = fit_in_a_new_process(tmp_path, simulated)
    untraceable = "from jcrr.likelihood.counts import Counts; Counts.hessian = Counts.log_pieces = None"
    again, more_hits = fit_in_a_new_process(tmp_path, simulated, untraceable)
    assert hits == 0 and again == loglik and more_hits >= 2
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:50])
    assert fit_in_a_new_process(tmp_path, simulated) == (loglik, 0)
    assert all(entry.stat().st_size > 50 for entry in tmp_path.glob("jit_traced*"))
    # A folder below a file cannot be written, even by an administrator.
    assert fit_in_a_new_process(next(tmp_path.iterdir()) / "below", simulated) == (loglik, 0)


@pytest.fixture
def place(tmp_path, monkeypatch, simulated):
    """Where the trace of a model's Hessian would be kept."""
    voles = jcrr.read(simulated / "voles.csv")
    monkeypatch.setattr(traces, "folders", {str(tmp_path)})
    monkeypatch.setattr(traces, "IMPORTED_AT", math.inf)
    before = jax.config.jax_compilation_cache_dir

    def place(**options):
        leaves, tree = jax.tree.flatten(jcrr.Model(voles, **options).assembly.objective)
        traces._source.cache_clear()
        jax.config.update("jax_compilation_cache_dir", str(tmp_path))
        try:
            return traces._place(Objective.hessian, tree, leaves)
        finally:
            jax.config.update("jax_compilation_cache_dir", before)
            traces._source.cache_clear()

    return place


def test_models_share_a_trace_only_if_they_share_their_code_and_shapes(place):
    assert place() == place(phi="~ time")
    others = [
        place(),
        place(link={"phi": "probit"}),
        place(link={"phi": "hazard"}),
        place(form="plain"),
        place(process=jcrr.Wiener("mass", grid=24)),
        place(process=jcrr.Wiener("mass", grid=32)),
        place(process=jcrr.AR1("mass", grid=24)),
    ]
    assert None not in others and len(set(others)) == len(others)


def test_no_trace_is_kept_of_code_that_jcrr_cannot_vouch_for(place, monkeypatch):
    class Wiener(jcrr.Wiener):
        step = staticmethod(lambda *given: jcrr.Wiener.step(*given))

    assert place(process=Wiener("mass")) is None
    with monkeypatch.context() as patch:
        patch.setitem(LOG_RATE, "logit", lambda eta: eta)
        assert place() is None
    monkeypatch.setattr(traces, "IMPORTED_AT", 0)  # as if the files had been edited since
    assert place() is None


def test_an_edit_of_the_source_retires_every_trace(place, monkeypatch, tmp_path):
    (source := tmp_path / "jcrr" / "inference" / "traces.py").parent.mkdir(parents=True)
    monkeypatch.setattr(traces, "__file__", str(source))
    found = set()
    for text in ("TINY = 1e-150", "TINY = 1e-100"):
        source.write_text(text)
        found.add(place())
    assert None not in found and len(found) == 2


def test_the_oldest_programs_go_first_and_nothing_else_does(tmp_path):
    entries = [tmp_path / f"jit_f-{digit * 64}-cache" for digit in "012"] + [tmp_path / "notes-cache"]
    for age, entry in enumerate(entries):
        entry.write_bytes(b"x" * 100)
        os.utime(entry, (1e6 - age, 1e6 - age))
    _prune(tmp_path, 250)
    assert [entry.exists() for entry in entries] == [True, True, False, True]
