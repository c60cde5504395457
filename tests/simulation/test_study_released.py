"""Stores that the first release wrote are continued, and stores outlast changes within jcrr."""

import dataclasses
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jcrr
from jcrr.simulation.study.fingerprint import fingerprint
from jcrr.simulation.study.replicate import Runner

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def studies():
    return runpy.run_path(str(FIXTURES / "released" / "studies.py"), run_name="__main__")


@pytest.fixture
def ran(monkeypatch):
    """The numbers of the replicates that were run."""
    numbers, call = [], Runner.__call__
    monkeypatch.setattr(Runner, "__call__", lambda self, key: numbers.append(key[1]) or call(self, key))
    return numbers


def released(name, folder):
    return Path(shutil.copy(FIXTURES / "released" / f"study-{name}.jsonl", folder))


def run(function, scenarios, store, replicates=4):
    return jcrr.study(function, scenarios, replicates=replicates, seed=5, store=store, workers=0)


@pytest.mark.parametrize(
    ("name", "checked"), [("design", 0), ("scenario", 0), ("data", 0), ("fit", 3), ("model", 2)]
)
def test_a_released_store_is_continued(studies, ran, tmp_path, name, checked):
    store, arguments = released(name, tmp_path), studies["arguments"](name)
    lines = store.read_text().splitlines()[1:]
    run(*arguments, store)
    assert [number for number in ran if number < 3] == list(range(checked))
    ran.clear()
    table = run(*arguments, store, 5)
    assert set(ran) == {4}
    assert store.read_text().splitlines()[1 : len(lines) + 1] == lines
    pd.testing.assert_frame_equal(table, run(*arguments, None, 5), rtol=1e-10)


def test_a_released_store_refuses_another_model_result_or_function(studies, tmp_path):
    data, from_model, from_result = studies["DATA"], studies["from_model"], studies["from_result"]
    other = jcrr.simulate(jcrr.Design([60, 60, 60, 0], phi=0.5, p=0.6), seed=2)
    for name, function in [
        ("model", from_model(jcrr.Model(data, link={"phi": "probit"}))),
        ("model", from_model(jcrr.Model(other))),
        ("fit", from_result(jcrr.fit(jcrr.Model(other, phi="~ time")))),
        ("fit", studies["from_data"]),
        ("fit", lambda seed: {"encounters": 312}),
        ("data", studies["from_design"]),
    ]:
        before = (store := released(name, tmp_path)).read_bytes()
        with pytest.raises(jcrr.StorageError, match="another study: its replicate function differs"):
            run(function, None, store)
        assert store.read_bytes() == before


def test_the_advice_for_a_replicate_that_cannot_be_repeated_works(studies, ran, tmp_path):
    store, arguments = released("model", tmp_path), studies["arguments"]("model")
    store.write_text(store.read_text().replace("[-", "[-1"))
    with pytest.raises(jcrr.StorageError, match="append to it all lines of this one but the first"):
        run(*arguments, store)
    run(*arguments, new := tmp_path / "new.jsonl", 1)
    new.write_text(new.read_text() + store.read_text().split("\n", 1)[1])
    ran.clear()
    assert len(run(*arguments, new)) == 4 and ran == [3]


def scaled(seed, result):
    return {"estimate": float(result.theta[0] * np.random.default_rng(seed).random())}


def test_a_store_allows_for_last_digits_but_not_for_other_estimates(ran, tmp_path):
    posterior, store = jcrr.load(FIXTURES / "posterior-v1.jcrr"), tmp_path / "study.jsonl"

    def resume(factor, function=scaled):
        ran.clear()
        return run(
            function, {"result": dataclasses.replace(posterior, draws=posterior.draws * factor)}, store
        )

    table = resume(1)
    pd.testing.assert_frame_equal(resume(1 + 1e-9), table, check_exact=True)
    assert ran == [0, 1]
    with pytest.raises(jcrr.StorageError, match="scenarios differ"):
        resume(1.001)
    with pytest.raises(jcrr.StorageError, match="function differs"):
        resume(1, lambda seed, result: scaled(seed, result))
    assert not ran


def test_an_older_store_with_results_in_its_scenarios_is_checked_in_each(tmp_path):
    fit, other = (jcrr.load(FIXTURES / f"{name}-v1.jcrr") for name in ("fit", "posterior"))
    table = run(scaled, {"result": [fit, fit]}, store := tmp_path / "study.jsonl")
    first, rest = store.read_text().split("\n", 1)
    older = json.loads(first)
    del older["stated"]
    older["bytecode"]["scenarios"] = "of private parts that have changed"
    store.write_text(f"{json.dumps(older)}\n{rest}")
    for results in ([fit, other], [fit]):
        with pytest.raises(jcrr.StorageError, match="scenarios"):
            run(scaled, {"result": results}, store)
    pd.testing.assert_frame_equal(run(scaled, {"result": [fit, fit]}, store), table)


def test_reworded_notes_of_the_reader_make_no_other_study(studies, tmp_path):
    def study(data):
        return run(lambda seed: {"share": seed / data.n_encounters}, None, tmp_path / "study.jsonl")

    data = studies["DATA"]
    pd.testing.assert_frame_equal(study(data), study(dataclasses.replace(data, notes=("In other words.",))))


@pytest.mark.parametrize("name", ["fit", "bootstrap", "posterior"])
def test_private_parts_are_no_part_of_a_fingerprint(name):
    result = jcrr.load(FIXTURES / f"{name}-v1.jcrr")
    before = fingerprint(result)
    vars(result.model).update(follow_ups=None, another_part=1)
    vars(getattr(result, "fit", result)).update(precision=None, device="another")
    assert fingerprint(result) == before
    vars(result.model)["specification"] = jcrr.Model(result.model.data, p=0.5).specification
    assert fingerprint(result, computed=False) != fingerprint(
        jcrr.load(FIXTURES / f"{name}-v1.jcrr"), computed=False
    )


def test_an_added_field_counts_only_when_it_is_used():
    def version(*fields):
        kind = dataclasses.make_dataclass("Design", ["releases", *fields])
        kind.__module__ = "jcrr.simulation.design"
        return kind

    newer = version(
        ("entry", object, dataclasses.field(default=None, metadata={"added": True})),
        ("sessions", list, dataclasses.field(default_factory=list, metadata={"added": True})),
    )
    assert fingerprint(version()(5)) == fingerprint(newer(5))
    assert len({fingerprint(each) for each in (newer(5), newer(6), newer(5, [1]), newer(5, None, [1]))}) == 4
