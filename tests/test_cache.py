import os
import subprocess
import sys

from jcrr.inference.cache import _prune

FIT = """
import sys, warnings, jax, jcrr
warnings.simplefilter("error")
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
jcrr.enable_cache(sys.argv[1])
print(round(jcrr.fit(jcrr.Model(jcrr.read(sys.argv[2]))).loglik, 6), sum(hits))
"""


def fit_in_a_new_process(folder, simulated):
    command = [sys.executable, "-c", FIT, str(folder), str(simulated / "voles.csv")]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not done.stderr
    loglik, hits = done.stdout.split()
    return loglik, int(hits)


def test_the_cache_is_reused_and_survives_damage(tmp_path, simulated):
    loglik, hits = fit_in_a_new_process(tmp_path, simulated)
    assert hits == 0 and fit_in_a_new_process(tmp_path, simulated)[1] >= 2
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:50])
    assert fit_in_a_new_process(tmp_path, simulated) == (loglik, 0)
    # A folder below a file cannot be written, even by an administrator.
    assert fit_in_a_new_process(next(tmp_path.iterdir()) / "below", simulated) == (loglik, 0)


def test_the_oldest_programs_go_first_and_nothing_else_does(tmp_path):
    entries = [tmp_path / f"jit_f-{digit * 64}-cache" for digit in "012"] + [tmp_path / "notes-cache"]
    for age, entry in enumerate(entries):
        entry.write_bytes(b"x" * 100)
        os.utime(entry, (1e6 - age, 1e6 - age))
    _prune(tmp_path, 250)
    assert [entry.exists() for entry in entries] == [True, True, False, True]
