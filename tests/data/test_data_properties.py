"""Readers round-trip or raise DataError."""

import contextlib
import io
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jcrr
from jcrr import DataError

pytestmark = pytest.mark.filterwarnings("ignore::jcrr.JcrrWarning")

AWKWARD = ["NA", "", " a", "a,b", 'a"b', "a;b", "=a", "'=a", "*/", "1", "1,5", "a\nb", "é", "Total", "H:"]
NAMES = ["ch", "id", "freq", "age", "time", "count", "w", "w1", "w2", "jcrr", "a b", "=x", "", "1990"]
texts = st.sampled_from(AWKWARD) | st.text(max_size=4)


def random_events(rng, n, n_occasions, deaths):
    events = (rng.random((n, n_occasions)) < 0.4).astype(np.int8)
    for row in events:
        first = rng.integers(n_occasions)
        row[:first], row[first] = 0, 1
        if deaths and first < n_occasions - 1 and rng.random() < 0.5:
            death = rng.integers(first + 1, n_occasions)
            row[death], row[death + 1 :] = 2, 0
    return events


@st.composite
def encounters(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, n_occasions, deaths = draw(st.integers(1, 6)), draw(st.integers(2, 6)), draw(st.booleans())
    events = random_events(rng, n, n_occasions, deaths)
    names = iter(draw(st.permutations(NAMES)))
    levels = draw(st.lists(texts, min_size=1, max_size=3, unique=True))
    states = tuple(draw(st.lists(texts, max_size=3, unique=True)))

    def mask(event):
        cells = rng.random(events.shape) < draw(st.sampled_from([0, 0.3]))
        cells[:, rng.integers(n_occasions)] |= draw(st.booleans())
        return cells & (events != event)

    def numbers(*shape):
        return np.where(
            rng.random(shape) < 0.2, np.nan, rng.normal(0, 50, shape).round(rng.choice([0, 3, 17]))
        )

    def factor(size):
        return pd.Categorical.from_codes(rng.integers(-draw(st.integers(0, 1)), len(levels), size), levels)

    def some(*makers):
        return {next(names): make() for make in makers if draw(st.booleans())}

    unsampled, unsearched = mask(1), mask(2)
    if not deaths or states or draw(st.booleans()):
        unsampled &= (events == 0) | unsampled.all(axis=0)
    rows = n_occasions - draw(st.integers(0, 1))
    words = np.array([*levels, None], dtype=object)
    return jcrr.Encounters(
        events=events,
        counts=rng.integers(1, draw(st.sampled_from([2, 5000])), n),
        removed=(rng.random(n) < 0.3) & ~(events == 2).any(axis=1),
        ages=rng.choice([0, 1.125, 3], n) * draw(st.integers(0, 1)),
        unsampled=unsampled,
        unsearched=unsearched,
        labels=tuple(range(1990, 1990 + n_occasions)),
        intervals=rng.uniform(0.1, 2, n_occasions - 1),
        static=pd.DataFrame(some(lambda: numbers(n), lambda: factor(n), lambda: factor(n)), index=range(n)),
        varying=some(lambda: numbers(*events.shape), lambda: rng.choice(words, events.shape)),
        environment=pd.DataFrame(some(lambda: numbers(rows), lambda: factor(rows))),
        states=np.where(events == 1, rng.integers(len(states), size=events.shape), -1) if states else None,
        state_names=states,
        ids=np.array([draw(texts) for _ in range(n)], dtype=object) if draw(st.booleans()) else None,
        has_recoveries=deaths,
    )


@settings(max_examples=100)
@given(data=encounters(), ending=st.sampled_from(["inp", "csv"]))
def test_written_files_read_back_equal(data, ending, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / f"written.{ending}"
    data.write(path)
    assert jcrr.read(path).equals(data)


@settings(max_examples=40)
@given(encounters())
def test_arrays_agree_with_counting_one_by_one(data):
    expected = Counter()
    for row, count, removed in zip(data.events, data.counts, data.removed, strict=True):
        seen = np.flatnonzero(row).tolist()
        for start, end in zip(seen, [*seen[1:], None], strict=True):
            if end is not None:
                expected[row[end], start, end] += count
            if row[start] == 1 and not (removed and end is None):
                expected[start] += count
    n = data.n_occasions
    for event, table in [(1, data.m_array()), (2, data.d_array())]:
        counted = [[expected[i], *(expected[event, i, j] for j in range(1, n))] for i in range(n - 1)]
        assert table.iloc[:, 1:].to_numpy().tolist() == counted
    assert data.m_array()["released"].sum() == data.n_releases
    assert f"{data.n_animals:,} animal" in data.summary()


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([",", ";", "\t", " "]), st.booleans())
def test_every_layout_gives_the_same_histories(seed, separator, deaths):
    rng = np.random.default_rng(seed)
    events = random_events(rng, rng.integers(2, 9), rng.integers(3, 7), deaths)
    events[0] = 1
    cells = events.astype(str).tolist()
    years = [str(2000 + t) for t in range(events.shape[1])]
    captures = zip(*np.nonzero(events), strict=True)
    tables = [
        [["ch"], *(["".join(row)] for row in cells)],
        [["tag", *years], *([f"t{i}", *row] for i, row in enumerate(cells))],
        [
            ["id", "year", "status"],
            *([f"t{i}", years[t], ["", "alive", "dead"][events[i, t]]] for i, t in captures),
        ],
        [["H:", "S:"], *(["".join(row), "1"] for row in cells)],
    ]
    files = ["\n".join(map(separator.join, table)) for table in tables]
    for text in [*files, "".join(f"{''.join(row)} 1;\n" for row in cells)]:
        np.testing.assert_array_equal(jcrr.read(io.StringIO(text)).events, events)


SAMPLES = [
    ("/* a */\n10100 1 0 2.5;\n01102 0 2 3;\n", {"covariates": ["mass"]}),
    ("101100 1;\n00A010 2;\n", {"coding": "ld"}),
    ("recovery matrix group=1;\n3 1;\n2;\n10 20;\n", {}),
    ("H: S: $COV:sex\n101 1 m\n011 2 f\n", {}),
    ("ch,freq,sex,w1,w2,w3\n101,1,m,1.5,,2\n011,-2,f,,3,4\n", {}),
    ("tag;13/01/2020;14/02/2020;15/03/2020\na;1;0;1\nb;0;1;1\n", {}),
    ("1,0,1,12\n0,1,1,3\n1,1,0,4\n", {"freq": -1}),
    (
        "id,year,status,age,s\na,2001,alive,1,x\na,2002,dead,2,\nb,2002,alive,0,y\n",
        {"age": "age", "state": "s"},
    ),
    ("id,date,w\na,2020-01-31,1\na,2020-03-01,2\nb,2020-03-02,3\n", {"pool": "month"}),
    ("year,released,2,3\n1,10,4,1\n2,9,,3\n", {"layout": "marray"}),
    ("year,released,1,2\n1,10,4,1\n2,9,,3\n", {"layout": "recoveries"}),
    ("time,rain,cover\n1,2.5,a\n2,3,b\n", None),
]
PIECES = [
    *',;\t \n"0129.-/*:eA\0²\u0661',
    "",
    "NA",
    "inf",
    "1e999",
    "9" * 25,
    "/*",
    "*/",
    "\n\n",
    "ch",
    "\xff",
]
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES)), max_size=4)


def damage(text, changes):
    for where, length, piece in changes:
        start = int(where * len(text))
        text = text[:start] + piece + text[start + max(0, length - 6) ** 2 :]
    return text


def check_is_possible(data):
    alive, dead = data.events == 1, data.events == 2
    assert alive.any(axis=1).all() and (data.counts > 0).all() and (data.intervals > 0).all()
    assert not (np.cumsum(dead, axis=1)[:, :-1] * data.events[:, 1:]).any()
    assert len(set(data.labels)) == data.n_occasions == len(data.intervals) + 1
    assert len(data.static) == len(data.events) and data.summary()


@settings(max_examples=500)
@given(st.sampled_from(SAMPLES), edits, st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_damaged_files_are_read_or_refused(sample, changes, encoding):
    text, options = sample
    source = io.BytesIO(damage(text, changes).encode(encoding, "replace"))
    with contextlib.suppress(DataError):
        data = (
            jcrr.read({"ch": ["101"]}, occasions=source) if options is None else jcrr.read(source, **options)
        )
        check_is_possible(data)


@settings(max_examples=100)
@given(data=encounters(), ending=st.sampled_from(["inp", "csv"]), changes=edits)
def test_damaged_written_files_are_read_or_refused(data, ending, changes, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / f"damaged.{ending}"
    data.write(path)
    with contextlib.suppress(DataError):
        check_is_possible(jcrr.read(io.StringIO(damage(path.read_text("utf-8"), changes))))


OPTIONS = "layout coding groups covariates histories id time status state freq age start intervals occasions"
OPTIONS += " time_unit pool deaths factors ignore missing decimal day_first header encoding sheet"
VALUES = [0, -1, 2.5, np.nan, True, False, "", "ch", "id", "year", "wide", "long", "inp", "ld", "2020-01-01"]
VALUES += [[], [1, 2], ["a"], [None], {"a": [1, 2]}, {"a": 1}, "marray", "headed", "after", "states"]


@settings(max_examples=300)
@given(
    st.sampled_from(SAMPLES),
    st.dictionaries(st.sampled_from(OPTIONS.split()), st.sampled_from(VALUES), max_size=2),
)
def test_any_options_are_obeyed_or_refused(sample, options):
    with contextlib.suppress(DataError):
        check_is_possible(jcrr.read(io.StringIO(sample[0]), **(sample[1] or {}) | options))
