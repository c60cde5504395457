"""The simulator against the likelihood, which was written apart from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jcrr
from jcrr.model.problem import Problem
from jcrr.simulation.simulate import draw


def scattered(model, size=0.3):
    return model.start + model.basis @ np.random.default_rng(1).normal(0, size, len(model.start))


def frequencies_p(model, theta, data):
    """Pearson's test of each distinct history's count against its probability, given how it was marked."""
    log = Problem(model.remade(data=data)).log_histories(model.unscaling @ theta)
    codes = data.events if data.states is None else data.events + 3 * (data.states + 1)
    table = data.static.assign(first=data.first, start=codes[np.arange(len(log)), data.first], age=data.ages)
    marking = list(table.columns)
    table = table.assign(ch=[row.tobytes() for row in codes], n=data.counts, chance=np.exp(log))
    statistic = df = 0
    for _, alike in table.groupby(marking, observed=True):
        cells = alike.groupby("ch").agg(n=("n", "sum"), chance=("chance", "first"))
        cells = cells[cells["chance"] * alike["n"].sum() > 5]
        seen, expected = cells["n"].to_numpy(), cells["chance"].to_numpy() * alike["n"].sum()
        rest = alike["n"].sum() - expected.sum()
        assert rest > -1e-6
        statistic += ((seen - expected) ** 2 / expected).sum()
        statistic += (alike["n"].sum() - seen.sum() - rest) ** 2 / rest if rest > 2 else 0
        df += len(cells) - (rest <= 2)
    assert df > 5
    return stats.chi2.sf(statistic, df)


def enlarged(model, times):
    return model.remade(data=replace(model.data, counts=model.data.counts * times))


@pytest.fixture(scope="module")
def finite():
    design = jcrr.Design(
        [60, 60, 0, 60, 0],
        phi=0.7,
        p=0.5,
        r=0.3,
        groups={"sex": ["f", "m"]},
        intervals=[1, 0.5, 2, 1],
        unsampled=[2.5],
        occasions={"rain": [1, 4, 2, 3]},
    )
    return jcrr.Model(
        jcrr.simulate(design, seed=1),
        phi="~ first + sex + rain",
        p="~ trap + Age",
        r="~ Time",
        link={"phi": "hazard"},
        fix={"r": {"time == 2": 0.9}},
    )


def test_histories_have_the_frequencies_of_the_likelihood(finite):
    theta = scattered(finite)
    data = draw(enlarged(finite, 300), theta, np.random.default_rng(0))
    assert data.n_animals == 300 * 360 and len(data.counts) < 200
    assert frequencies_p(finite, theta, data) > 0.001
    assert frequencies_p(finite, theta + 0.03, data) < 1e-6
    assert not (data.events[:, 2] == 1).any()


def test_states_have_the_frequencies_of_the_likelihood():
    design = jcrr.Design([40, 40, 0, 0], phi=0.8, p=0.6, r=0.3, states=["A", "B", "C"], psi=0.2)
    model = jcrr.Model(
        jcrr.simulate(design, seed=2),
        phi="~ state",
        p="~ state + trap",
        r="~ state",
        psi="~ 0 + state:to + Time",
        fix={"psi": {"(state == 'A') & (to == 'C')": 0.3}},
    )
    theta = scattered(model)
    assert frequencies_p(model, theta, draw(enlarged(model, 400), theta, np.random.default_rng(0))) > 0.001


@pytest.mark.parametrize("layout", ["marray", "recoveries"])
def test_arrays_keep_their_releases(layout):
    table = pd.DataFrame(
        [[1, 9000, 90, 40, 9, 5], [2, 7000, 0, 70, 30, 8], [3, 8000, 0, 0, 60, 20], [4, 5000, 0, 0, 0, 50]],
        columns=["year", "released", 2, 3, 4, 5],
    )
    model = jcrr.Model(jcrr.read(table, layout=layout), phi="~ Time")
    theta = np.array([0.5, 0.1, -0.3])
    data = draw(model, theta, np.random.default_rng(0))
    assert data.layout == layout and data.m_array()["released"].tolist() == table["released"].tolist()
    assert frequencies_p(model, theta, data) > 0.001


@pytest.mark.parametrize(
    "process",
    [jcrr.AR1("w", mean="~ Age"), pytest.param(jcrr.Wiener("w", initial=None), marks=pytest.mark.slow)],
)
def test_the_score_of_a_process_has_mean_zero(process):
    design = jcrr.Design(
        [2000, 2000, 1000, 0],
        phi=0.8,
        p=0.6,
        r=0.3,
        intervals=[1, 0.5, 2],
        process=jcrr.AR1("w", mean=1, rate=0.4, sd=0.5, initial=0),
        initial_sd=0.6,
        recorded=0.7 if process.initial else (1, 0.7),
        removal=0.1,
    )
    model = jcrr.Model(jcrr.simulate(design, seed=3), phi="~ w", p="~ w + trap", r="~ w", process=process)
    theta = scattered(model, 0.15)
    data = draw(model, theta, np.random.default_rng(0))
    point = Problem(model.remade(data=data)).point(model.unscaling @ theta)
    assert stats.chi2.sf(point.score @ np.linalg.solve(point.information, point.score), len(theta)) > 0.001
    at_first = [each.varying["w"][np.arange(5000), each.first] for each in (model.data, data)]
    assert np.array_equal(*np.isnan(at_first))
    assert np.array_equal(*at_first) == (process.initial is None)
    again = (data.events == 1) & (np.arange(4) > data.first[:, None])
    assert np.isnan(data.varying["w"][again]).mean() == pytest.approx(0.3, abs=0.04)
    assert data.removed.sum() / again.sum() == pytest.approx(0.1, abs=0.03)


def test_a_fit_gives_the_same_data_for_the_same_seed(finite, tmp_path):
    fit = jcrr.fit(finite)
    data, truth = jcrr.simulate(fit, seed=5, truth=True)
    assert data.equals(jcrr.simulate(fit, seed=5)) and not data.equals(jcrr.simulate(fit, seed=6))
    assert np.array_equal(data.first, finite.data.first) and data.static.equals(finite.data.static)
    assert np.array_equal(truth.theta, fit.theta) and truth.alive[data.events == 1].all()
    data.write(tmp_path / "new.csv")
    assert jcrr.read(tmp_path / "new.csv").equals(data)


def test_an_animal_that_outlives_its_record_keeps_its_latest_value():
    design = jcrr.Design(
        [200, 0, 0, 0], phi=0.6, p=1, covariates={"x": lambda rng, n: rng.normal(size=(n, 4))}
    )
    data = jcrr.simulate(design, seed=1)
    data = replace(data, varying={"x": np.where(data.events == 1, data.varying["x"], np.nan)})
    new = draw(jcrr.Model(data, phi="~ x", p=1), np.array([1.0, 0.5]), np.random.default_rng(0))
    assert np.array_equal(new.varying["x"][:, 3], data.varying["x"][np.arange(200), data.last])
    assert "latest value" in new.summary()


def test_rates_as_arrays_and_functions():
    phi = np.array([[0.9, 0.5, 0.7], [0.3, 0.6, 0.8]])
    design = jcrr.Design(
        [[20_000, 0, 0, 0], [30_000, 0, 0, 0]],
        groups={"sex": ["m", "f"]},
        start=2001,
        intervals=[1, 2, 1],
        age=1,
        phi=phi,
        p=lambda time, age, sex: np.where((time == 2002) & (age == 2) & (sex == "f"), 0.2, 0.9),
        r=[0, 1, 0.5],
    )
    data, truth = jcrr.simulate(design, seed=0, truth=True)
    female = (data.static["sex"] == "f").to_numpy()
    assert female.sum() == 30_000 and data.labels == (2001, 2002, 2004, 2005)
    for rows, own, p in ((~female, phi[0], 0.9), (female, phi[1], 0.2)):
        assert truth.alive[rows, 1:].mean(axis=0) == pytest.approx(np.cumprod(own ** [1, 2, 1]), abs=0.01)
        assert data.events[rows & truth.alive[:, 1], 1].mean() == pytest.approx(p, abs=0.015)
    died = truth.alive[:, :-1] & ~truth.alive[:, 1:]
    assert (data.events == 2).sum(axis=0)[1:] / died.sum(axis=0) == pytest.approx([0, 1, 0.5], abs=0.03)


def test_random_time_effects_and_moves_are_those_reported():
    psi = np.array([[0.7, 0.3], [0.1, 0.9]])
    design = jcrr.Design(
        [30_000, 0, 0], phi=0.7, p=[0.4, 0.6], states=["A", "B"], psi=psi, time_sd={"phi": 1, "p": 1}
    )
    data, truth = jcrr.simulate(design, seed=0, truth=True)
    alive = truth.alive.sum(axis=0)
    assert special.logit(alive[1:] / alive[:-1]) == pytest.approx(
        special.logit(0.7) + truth.effects["phi"], abs=0.05
    )
    caught = data.events.sum(axis=0)[1:] / alive[1:]
    assert special.logit(caught) == pytest.approx(special.logit([0.4, 0.6]) + truth.effects["p"], abs=0.05)
    moves = pd.crosstab(*truth.states[truth.alive[:, 1], :2].T, normalize="index")
    assert moves.to_numpy() == pytest.approx(psi, abs=0.012)


def test_a_wiener_process_has_its_drift_and_spread():
    process = jcrr.Wiener("mass", drift=[1, -2], sd=0.5, initial=30)
    design = jcrr.Design([20_000, 0, 0], phi=1, p=0.5, intervals=[4, 0.25], process=process, initial_sd=3)
    data, truth = jcrr.simulate(design, seed=0, truth=True)
    steps = np.diff(truth.values, axis=1, prepend=0)
    assert steps.mean(axis=0) == pytest.approx([30, 4, -0.5], abs=0.06)
    assert steps.std(axis=0) == pytest.approx([3, 1, 0.25], rel=0.02)
    assert np.array_equal(
        data.varying["mass"], np.where(data.events == 1, truth.values, np.nan), equal_nan=True
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phi": 1.2}, "from 0 to 1"),
        ({"phi": "~ time"}, "needs numbers"),
        ({"phi": [0.5] * 5}, "needs 2 values"),
        ({"phi": lambda agee: 0.5}, "Did you mean"),
        ({"phi": lambda age: 0.5 if age < 1 else 0.8}, "np.where"),
        ({"phi": lambda age: 0.5 + age}, "1.5 at .age = 1"),
        ({"p": 0}, "both 0"),
        ({"releases": [0, 0, 5]}, "No animal"),
        ({"releases": 50}, "for each of"),
        ({"releases": [1e12, 0]}, "too many"),
        ({"psi": 0.1}, "go together"),
        ({"states": ["A", "B"], "psi": [[0.5, 0.4], [0, 1]]}, "adds up to 0.9"),
        ({"states": ["A", "B", "C"], "psi": 0.6}, "add up to 1.2"),
        ({"unsampled": [2]}, "marked at 2"),
        ({"unsampled": [7]}, "no occasion"),
        ({"time_sd": {"psi": 1}}, "names `psi`"),
        ({"covariates": {"x": [1, 2]}}, "each of the 20 animals"),
        ({"recorded": 0.5}, "process"),
        ({"process": jcrr.AR1("w", initial=0), "initial_sd": 1}, "`mean` as a number"),
    ],
)
def test_a_wrong_design_is_explained(options, message):
    with pytest.raises(jcrr.ModelError, match=message):
        jcrr.simulate(jcrr.Design(**{"releases": [10, 10, 0], "phi": 0.5, "p": 0.5} | options), seed=0)
