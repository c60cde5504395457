import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jcrr
from jcrr.simulation.study.fingerprint import fingerprint
from jcrr.simulation.study.identity import header
from jcrr.simulation.study.store import open_store

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "study-v1.jsonl"


def halves(seed, scale):
    """The study in the version 1 fixture, which any edit to this function makes another study."""
    if "STUDY_CALLS" in os.environ:
        with Path(os.environ["STUDY_CALLS"]).open("a") as calls:
            calls.write(".")
    return {"term": ["a", "é"], "estimate": [scale * seed / 2, float("nan")], "odd": seed % 2 == 1}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "results" / "study.jsonl"


@pytest.fixture
def calls(tmp_path, monkeypatch):
    path = tmp_path / "calls"
    path.touch()
    monkeypatch.setenv("STUDY_CALLS", str(path))
    return lambda: len(path.read_text())


def run(store, replicate=halves, scales=(1, 0.1), replicates=2, seed=5):
    return jcrr.study(replicate, {"scale": scales}, replicates=replicates, seed=seed, store=store, workers=0)


def test_a_rerun_computes_only_what_is_new(store, calls):
    first = run(store)
    pd.testing.assert_frame_equal(run(store), first, check_exact=True)
    assert calls() == 4
    longer = run(store, replicates=5)
    pd.testing.assert_frame_equal(run(store), first, check_exact=True)
    assert calls() == 10
    pd.testing.assert_frame_equal(longer, run(None, replicates=5), check_exact=True)


def test_a_kill_at_any_byte_loses_only_the_unfinished_line(store):
    table, whole = run(store), store.read_bytes()
    ends = [position for position, byte in enumerate(whole) if byte == ord("\n")]
    for length in [*range(0, len(whole), 41), 5, *ends]:
        store.write_bytes(whole[:length])
        pd.testing.assert_frame_equal(run(store), table)
        assert store.read_bytes() == whole


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 6}, "its seed is 5"),
        ({"scales": (1, 0.2)}, "scenarios differ"),
        ({"replicate": lambda seed, scale: {}}, "function differs"),
    ],
)
def test_another_study_is_refused_and_the_store_is_untouched(store, change, message):
    run(store)
    before = store.read_bytes()
    with pytest.raises(jcrr.StorageError, match=message):
        run(store, **change)
    assert store.read_bytes() == before


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: "id,ch", "not the store of a study"),
        (lambda text: "\n" + text, "not the store of a study"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "format version 2"),
        (lambda text: text.replace('"status"', '"sta', 1), "Line 2 .* is damaged"),
        (lambda text: text.replace('"replicate": 1', '"replicate": 7', 1), "Line 4 .* is damaged"),
    ],
)
def test_foreign_and_damaged_files_are_left_alone(store, edit, message):
    run(store)
    text = edit(store.read_text())
    store.write_text(text)
    with pytest.raises(jcrr.StorageError, match=message):
        run(store)
    assert store.read_text() == text


def test_a_folder_is_no_store(tmp_path):
    with pytest.raises(jcrr.StorageError, match="must be a file"):
        run(tmp_path)


def test_a_store_serves_one_study_at_a_time(store):
    with open_store(store, header(halves, [{}], 5)), pytest.raises(jcrr.StorageError, match="in use"):
        run(store)


@pytest.mark.parametrize("python", [None, "another-python"])
def test_version_1_is_continued(tmp_path, calls, python):
    store = Path(shutil.copy(VERSION_1, tmp_path))
    first, rest = store.read_text().split("\n", 1)
    found = json.loads(first) | {"jcrr": "0.0.0"}
    if python:
        found |= {"python": python, "bytecode": {}}
    store.write_text(f"{json.dumps(found)}\n{rest}")
    with pytest.warns(jcrr.JcrrWarning, match="begun with jcrr 0.0.0"):
        table = run(store, replicates=3)
    assert calls() == 2
    pd.testing.assert_frame_equal(table, run(None, replicates=3), check_exact=True)


def test_the_fingerprint_follows_what_a_function_uses():
    def digest(constant=1, helper="x + 1", default=0, data=(1.0, 2.0), comment=""):
        namespace = {"__name__": "__main__", "functools": functools, "N": constant}
        namespace["frame"] = pd.DataFrame({"x": np.array(data)})
        code = f"""{comment}
@functools.cache
def helper(x): return {helper}
class Law:
    def draw(self, x): return helper(x) if x else self.draw(1)
def replicate(seed, shift={default}): return [Law().draw(N) + frame.x[i] for i in range(2)]
"""
        exec(code, namespace)
        return fingerprint(functools.partial(namespace["replicate"], shift=1))

    assert digest() == digest(comment="# a comment\n\nunused = 3")
    edits = [{}, {"constant": 2}, {"helper": "x - 1"}, {"default": 1}, {"data": (1.0, 2.5)}]
    assert len({digest(**edit) for edit in edits}) == len(edits)


@pytest.mark.slow
def test_the_fingerprint_is_the_same_in_every_process(tmp_path):
    script = """
import dataclasses, jax, numpy as np, pandas as pd, helpers
from scipy import stats
from jcrr.simulation.study.fingerprint import fingerprint
@dataclasses.dataclass
class Plan:
    names: set
things = [Plan({"a", "b", "c"}), stats.norm(1), jax.jit(lambda x: x), jax.numpy.ones(2), jax.random.key(0)]
things += [pd.Categorical(["a"]), np.exp, jax.grad(lambda x: x)]
print(fingerprint(lambda seed: (things, seed in {"x", "y", "z"}, helpers.rate())))
"""

    def digest(hash_seed, rate):
        (tmp_path / "helpers.py").write_text(f"def rate(): return {rate}")
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path, env=environment)

    assert digest("1", 0.5) == digest("2", 0.5) != digest("1", 0.6)
