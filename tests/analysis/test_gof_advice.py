from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from test_gof import encounters, histories

import jcrr
from jcrr.analysis.gof.advice import advise
from jcrr.analysis.gof.chi_square import chi_square


@pytest.fixture(scope="module")
def two_faults():
    data = encounters(histories(1, n=4000, transients=0.4, p_after_capture=0.2))
    return data, jcrr.gof(data)


@pytest.mark.parametrize(
    ("formulas", "wanted"),
    [
        ({}, {"first", "trap"}),
        ({"phi": "~ trap", "p": "~ first"}, {"first", "trap"}),
        ({"phi": "~ first"}, {"trap"}),
        ({"phi": "~ bins(Age, [1])"}, {"trap"}),
        ({"p": "~ time + trap"}, {"first"}),
        ({"phi": "~ first", "p": "~ trap"}, set()),
    ],
)
def test_advice_for_a_model_leaves_out_what_it_has(two_faults, formulas, wanted):
    data, result = two_faults
    advice = result.advice_for(jcrr.Model(data, **formulas))
    assert {name for name in ("first", "trap") if f"add `{name}`" in advice} == wanted
    assert advice.split("; ")[-1] == result.advice.split("; ")[-1]
    assert (advice == result.advice) == (len(wanted) == 2)


def test_advice_for_takes_only_a_model(two_faults):
    with pytest.raises(jcrr.DataError, match="takes a model"):
        two_faults[1].advice_for(pd.DataFrame())


@pytest.fixture(scope="module")
def unequal_capture():
    rng = np.random.default_rng(0)
    first, deaths = rng.integers(6, size=(6000, 1)), rng.geometric(0.15, size=(6000, 1))
    ages, p = np.arange(8) - first, rng.choice([0.2, 0.8], size=(6000, 1))
    data = encounters((ages == 0) | ((ages > 0) & (ages < deaths) & (rng.random(ages.shape) < p)))
    return jcrr.Model(data), jcrr.gof(data)


def having(model, **formulas):
    """All that the advice reads of a model. Parameters that the model lacks belong to a process."""
    predictors, in_process = (
        dict(model.predictors),
        replace(model.predictors["phi"].parameter, in_process=True),
    )
    for name, formula in formulas.items():
        role = predictors[name].parameter if name in predictors else in_process
        predictors[name] = SimpleNamespace(parameter=role, formula=formula, variables=str(formula).split())
    return SimpleNamespace(data=model.data, predictors=predictors)


@pytest.mark.parametrize(
    ("formulas", "wanted"),
    [
        ({}, {"`first`", "`trap`", "Mixture(2)", "Emigration"}),
        ({"p": "~ mixture"}, {"Emigration"}),
        ({"p": "~ time + (1|id)"}, {"Emigration"}),
        ({"phi": "~ mixture"}, {"`trap`", "Emigration"}),
        ({"leave": "~ 1", "back": "~ 1"}, {"`first`", "Mixture(2)"}),
        ({"leave": "~ 1", "back": 0.0}, {"`first`", "`trap`", "Mixture(2)", "Emigration"}),
    ],
)
def test_animals_that_differ_get_the_models_that_are_still_untried(unequal_capture, formulas, wanted):
    model, result = unequal_capture
    advice = result.advice_for(having(model, **formulas))
    assert {name for name in ("`first`", "`trap`", "Mixture(2)", "Emigration") if name in advice} == wanted


def test_a_column_named_mixture_is_no_hidden_class(unequal_capture):
    model, result = unequal_capture
    data = replace(model.data, static=pd.DataFrame({"mixture": np.arange(len(model.data.counts)) % 2.0}))
    assert result.advice_for(jcrr.Model(data, p="~ mixture")) == result.advice


def test_long_absences_point_to_emigration_and_memory_to_a_family():
    def advice(statistics, *allowed):
        rows = [chi_square(statistic, 10) for statistic in statistics]
        signed = pd.DataFrame({"z": 0.0, "p": 0.5}, index=["transience", "trap"])
        return advise(pd.DataFrame(rows, index=["3G.SM", "WBWA", "M.LTEC"]), signed, allowed)

    assert "The failure of M.LTEC can come from temporary emigration" in advice([10, 10, 40])
    assert advice([10, 10, 19]) == "The tests show no lack of fit."
    assert advice([10, 10, 40], "temporary emigration") == (
        "The model allows for temporary emigration; the other tests show no lack of fit."
    )
    assert advice([10, 40, 10]).startswith("Memory: write a `jcrr.Family`")
