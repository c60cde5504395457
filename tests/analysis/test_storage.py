import io
import json
import os
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jcrr
from jcrr.formulas.bases.p_spline import PSpline
from jcrr.inference.optimiser.refit import Refitter
from jcrr.model import scaling

FIXTURES = Path(__file__).parents[1] / "fixtures"
FIGURES = ["estimate", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def fit():
    """With a covariate far from 0, a redundant pair, tags, and a factor that varies."""
    design = jcrr.Design(
        [40] * 5 + [0],
        phi=0.7,
        p=0.7,
        groups={"sex": ["z", "ä<"]},
        covariates={
            "north": lambda rng, n: 5e6 + rng.uniform(0, 30, n).round(1),
            "mood": lambda rng, n: rng.choice(["up", "down"], (n, 6)),
        },
    )
    data = jcrr.simulate(design, seed=1)
    data = replace(data, ids=np.array([f"0{n}" for n in range(len(data.counts))], object))
    return jcrr.fit(jcrr.Model(data, phi="~ s(north, k=5) + time + I(Time)", p="~ sex"), c_hat=1.3)


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    jcrr.save(fit, path := tmp_path_factory.mktemp("saved") / "fit.jcrr")
    return path


def edited(path, folder, change=lambda document: None, **members):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(folder / "edited", "w", zipfile.ZIP_DEFLATED) as new:
        change(document := json.loads(old.read("jcrr.json")))
        members["jcrr.json"] = json.dumps(document)
        for name in old.namelist():
            new.writestr(name, members.get(name, old.read(name)))
    return folder / "edited"


def assert_same(one, other):
    assert one.summary() == other.summary() and one.model.data.equals(other.model.data)
    for rate in ("phi", "p"):
        pd.testing.assert_frame_equal(one.predict(rate), other.predict(rate), rtol=1e-7)


def test_a_fit_comes_back_whole(fit, saved):
    loaded = jcrr.load(saved)
    assert_same(loaded, fit)
    assert "not estimable" in set(loaded.coef["note"]) and loaded.selection == fit.selection
    assert str(loaded.model.data) == str(fit.model.data)
    for name in ("coef", "vcov", "smoothing"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(fit, name), rtol=1e-7)


def test_a_loaded_fit_serves_the_other_verbs(fit, saved, tmp_path):
    loaded = jcrr.load(saved)
    assert jcrr.simulate(loaded, seed=1).equals(jcrr.simulate(fit, seed=1))
    assert jcrr.compare(loaded, fit)["delta"].max() < 1e-9
    pd.testing.assert_frame_equal(jcrr.decode(loaded).histories, jcrr.decode(fit).histories)
    cell = {"sex": "z"}
    pd.testing.assert_frame_equal(*(jcrr.profile(each, "p", cell) for each in (loaded, fit)), atol=1e-4)
    one, other = (jcrr.bootstrap(each, 4, seed=1) for each in (loaded, fit))
    pd.testing.assert_frame_equal(one.predict("p"), other.predict("p"), atol=1e-4)
    jcrr.save(one, tmp_path / "again")
    assert_same(jcrr.load(tmp_path / "again"), one)


@pytest.mark.parametrize("kind", ["fit", "bootstrap", "posterior"])
def test_version_1_files_predict_what_they_did(kind, tmp_path):
    """The files were made from simulated data. Neither they nor their figures may ever be made again."""
    case = json.loads((FIXTURES / "results-v1.json").read_text())[kind]
    result = jcrr.load(FIXTURES / f"{kind}-v1.jcrr")
    assert type(result).__name__.lower() == kind
    np.testing.assert_allclose(
        result.predict(case["rate"], case["cells"])[FIGURES], case["figures"], atol=1e-8
    )
    jcrr.save(result, tmp_path / "again")
    assert_same(jcrr.load(tmp_path / "again"), result)


def test_a_release_may_scale_the_coefficients_otherwise(fit, saved, monkeypatch):
    basis = scaling.basis
    monkeypatch.setattr(scaling, "basis", lambda *given: (b := basis(*given)) * np.linspace(0.5, 2, len(b)))
    loaded = jcrr.load(saved)
    assert not np.allclose(loaded.point.z, fit.point.z)
    assert_same(loaded, fit)
    exact = Refitter.of(loaded).problem.point(loaded.point.z)
    np.testing.assert_allclose(loaded.point.information, exact.information, atol=1e-5)


def test_a_release_that_changes_a_curve_is_refused(saved, monkeypatch):
    columns = PSpline.columns
    monkeypatch.setattr(PSpline, "columns", lambda self, x: columns(self, np.clip(x, self.low, self.high)))
    with pytest.raises(jcrr.StorageError, match="design rows of `phi` differ"):
        jcrr.load(saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=3, written_by="9.0"), r"newer jcrr 9\.0.*Upgrade"),
        (lambda d: d.pop("fit"), "damaged: 'fit' is missing"),
        (lambda d: d["model"]["rates"]["p"].update(formula="~ open('x', 'w')"), "not a function"),
        (lambda d: d["model"]["rates"]["p"].update(formula="~ 1"), "other names"),
        (lambda d: d["model"]["rates"]["p"].update(link="probit"), "values of `p` differ"),
        (lambda d: d["checks"].update(loglik=-1.0), "log-likelihood"),
        (lambda d: d["data"].update(occasions=list(range(20_000))), "outside the limits"),
    ],
)
def test_an_edited_document_is_refused(saved, tmp_path, change, message):
    with pytest.raises(jcrr.StorageError, match=message):
        jcrr.load(edited(saved, tmp_path, change))


@pytest.mark.parametrize(
    ("kind", "shape", "message"),
    [("|i1", (10**12, 6), "limits"), ("|i1", (10**7, 6), "not as long"), ("|O", (400, 6), "holds object")],
)
def test_an_array_is_checked_before_it_is_read(saved, tmp_path, kind, shape, message):
    header = {"descr": kind, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    with pytest.raises(jcrr.StorageError, match=message):
        jcrr.load(edited(saved, tmp_path, **{"data/events.npy": member.getvalue()}))


@settings(max_examples=30)
@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7), cut=st.booleans())
def test_damage_is_found_or_harmless(fit, saved, place, bit, cut):
    content = bytearray(saved.read_bytes())
    content[at := int(place * len(content))] ^= 1 << bit
    (path := saved.with_name("damaged")).write_bytes(content[:at] if cut else content)
    try:
        loaded = jcrr.load(path)
    except jcrr.StorageError as error:
        assert "damaged" in str(error)
    else:
        assert loaded.summary() == fit.summary()


def test_other_files_and_paths(fit, simulated, tmp_path):
    for call, message in [
        (lambda: jcrr.load(simulated / "voles.csv"), "not a file that `jcrr.save` wrote"),
        (lambda: jcrr.load(tmp_path / "none"), "cannot be opened"),
        (lambda: jcrr.save(fit, tmp_path / "no" / "folder"), "cannot be written"),
        (lambda: jcrr.save(fit.model, tmp_path / "model"), "not a Model"),
    ]:
        with pytest.raises(jcrr.StorageError, match=message):
            call()


def test_a_model_that_would_not_load_is_not_saved(fit, tmp_path):
    data = fit.model.data
    fewer = data.select(animals=(data.static["north"] < 5e6 + 20).to_numpy())
    with pytest.raises(jcrr.StorageError, match="cannot be saved"):
        jcrr.save(replace(fit, model=fit.model.remade(data=fewer)), tmp_path / "fit")


def test_a_failed_save_leaves_the_old_file(fit, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(jcrr.StorageError, match="No space"):
        jcrr.save(fit, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_slips_with_saved_results_name_the_remedy(fit, saved):
    with pytest.raises(jcrr.StorageError, match="the result first"):
        jcrr.save(saved, fit)
    with pytest.raises(jcrr.DataError, match=r"jcrr\.load"):
        jcrr.read(saved)
    with pytest.raises(jcrr.ModelError, match=r"Pass its `\.fit`"):
        jcrr.profile(jcrr.load(FIXTURES / "bootstrap-v1.jcrr"))
