import pandas as pd
import pytest
from test_gof import encounters, histories

import jcrr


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
