import inspect
import io
import json
import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields, replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jcrr
from jcrr.cli import main
from jcrr.cli.designing import Designing
from jcrr.cli.modelling import Fitting, Modelling, Running, process_of
from jcrr.cli.reading import Reading
from jcrr.cli.sample import Sampling, _distribution

LEVELS = ["=1+1", "</td><script>document.title='ran'</script>", "$\\nope$ {{ 7*7 }}"]
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def data():
    design = jcrr.Design(
        [25] * 5 + [0],
        phi=lambda mass: 0.3 + 0.02 * mass,
        p=0.7,
        groups={"site": LEVELS},
        covariates={"mass": lambda rng, n: rng.uniform(10, 30, n).round(1)},
    )
    return jcrr.simulate(design, seed=1)


@pytest.fixture
def run(data, tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds birds.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jcrr, "enable_cache", lambda: None, raising=False)
    data.write("birds.csv")
    Path("two.inp").write_text("1101 3 4;\n1010 2 5;\n1000 6 1;\n0110 2 2;\n")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_every_option_of_the_library_has_a_flag():
    for verb, groups, elsewhere in [
        (jcrr.read, [Reading], {"source"}),
        (jcrr.Model, [Modelling], {"data", "family", "parameters"}),
        (jcrr.fit, [Fitting, Running], {"model", "progress"}),
        (jcrr.sample, [Sampling, Running], {"model", "progress", "priors"}),
        (jcrr.Design, [Designing], {"family", "parameters"}),
    ]:
        flags = {field.name for group in groups for field in fields(group)}
        assert set(inspect.signature(verb).parameters) - flags == elsewhere


def test_describe_and_help_import_no_jax(run):
    script = (
        "import sys; from jcrr.cli import main; main(['--help']); main(['--version']);"
        "print('pandas' in sys.modules);"
        "main(['describe', 'two.inp', '--groups', 'sex=m,f', '--start', '1990', '--by', 'sex']);"
        "main(['gof', 'birds.csv']); print('jax' in sys.modules, 'matplotlib' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert f"jcrr {jcrr.__version__}\nFalse\n25 animals" in done.stdout
    assert "m 1990 11 3 2 0" in " ".join(done.stdout.split()) and done.stdout.endswith("False False\n")


def test_fit_gives_the_figures_of_the_library(run, data):
    status, out, _ = run(
        "fit birds.csv --phi '~ s(mass, k=5)' --p '~ site' --link phi=hazard --fix 'p(time == 3)=0.5' -q "
        "--smoothing aic --sp-grid 1,100 --c-hat 1.2 "
        "--json - --csv a.csv --save a.jcrr --plot a.pdf --level 0.9"
    )
    model = jcrr.Model(
        data, phi="~ s(mass, k=5)", p="~ site", link={"phi": "hazard"}, fix={"p": {"time == 3": 0.5}}
    )
    fit, record = jcrr.fit(model, smoothing="aic", sp_grid=[1, 100], c_hat=1.2), strict(out)
    assert status == 0 and record["qaicc"] == pytest.approx(fit.qaicc)
    assert jcrr.load("a.jcrr").summary() == fit.summary() and Path("a.pdf").read_bytes().startswith(b"%PDF")
    table = pd.read_csv("a.csv")
    phi, p = table[table["rate"] == "phi"], table[table["rate"] == "p"]
    np.testing.assert_allclose(phi["lower"], fit.predict("phi", phi[["mass"]], level=0.9)["lower"])
    assert set(p["site"]) == {"'=1+1", *LEVELS[1:]}
    assert {row["site"] for row in record["rates"]["p"]} == set(LEVELS)


def test_repeated_formulas_are_ranked(run, data):
    status, out, _ = run("fit birds.csv --phi '~ 1' --phi '~ mass' --p '~ 1' --p 0.7 --json r.json")
    ranking = jcrr.compare(data, phi=["~ 1", "~ mass"], p=["~ 1", 0.7])
    assert status == 0 and ranking.summary() in out and ranking.best.summary() in out
    assert [row["model"] for row in strict(Path("r.json").read_text())["models"]] == list(ranking.index)


def test_what_is_not_estimable_is_null(run):
    last = strict(run("fit birds.csv --phi '~ time' --p '~ time' --json -")[1])["rates"]["p"][-1]
    assert last == {"time": 6, **dict.fromkeys(["estimate", "se", "lower", "upper"]), "note": "not estimable"}


def test_a_fit_that_did_not_converge_shows_in_the_status(run, monkeypatch):
    fit = jcrr.fit
    monkeypatch.setattr(jcrr, "fit", lambda *a, **k: replace(fit(*a, **k), converged=False), raising=False)
    status, out, err = run("fit birds.csv --bootstrap 5 --save a.jcrr")
    assert status == 3 and "NOT CONVERGED" in out and "not bootstrapped" in err
    assert not jcrr.load("a.jcrr").converged


def test_a_saved_bootstrap_is_described_tested_and_simulated(run):
    assert run("fit birds.csv --phi '~ mass' --bootstrap 5 --seed 3 --save b.jcrr")[0] == 0
    saved = jcrr.load("b.jcrr")
    np.testing.assert_allclose(saved.draws, jcrr.bootstrap(saved.fit, 5, seed=3).draws, atol=1e-4)
    assert saved.summary() in run("describe b.jcrr")[1]
    assert strict(run("gof b.jcrr --replicates 3 --json -")[1])["replicates"] == 3
    assert run("simulate b.jcrr --seed 2 -o new.inp")[0] == 0
    assert jcrr.read("new.inp").equals(jcrr.simulate(saved.fit, seed=2))


def test_gof(run, data):
    table = pd.read_csv(io.StringIO(run("gof birds.csv --by site --csv -")[1]), index_col="test")
    np.testing.assert_allclose(table, jcrr.gof(data, "site").tests)


def test_a_design_by_flags(run):
    status, _, _ = run(
        "simulate -o s.csv --seed 4 --releases 20 --n-occasions 4 --groups sex=m,f --p 0.5,0.6,0.7 --r 0.2 "
        """--phi "expit(0.1 * w - (sex == 'f') + size)" --covariates 'size=Uniform(0, 1)' --recorded 1,0.5 """
        "--process 'AR1(w, mean=25, rate=0.4, sd=1, initial=14 + size)' --initial-sd 2"
    )
    design = jcrr.Design(
        [20, 20, 20, 0],
        phi=lambda w, sex, size: 1 / (1 + np.exp(-(0.1 * w - (sex == "f") + size))),
        p=[0.5, 0.6, 0.7],
        r=0.2,
        groups={"sex": ["m", "f"]},
        covariates={"size": lambda rng, n: rng.uniform(0, 1, n)},
        process=jcrr.AR1("w", mean=25, rate=0.4, sd=1, initial=lambda size: 14 + size),
        initial_sd=2,
        recorded=(1, 0.5),
    )
    assert status == 0 and jcrr.read("s.csv").equals(jcrr.simulate(design, seed=4))


def test_a_process_as_text():
    text = "ar1(weight, by=bins(Age, [1, 2]), sd='~ I(Age == 1)', rate=0.5, initial=None, grid=(0, 40, 50))"
    options = {"by": "bins(Age, [1, 2])", "sd": "~ I(Age == 1)", "rate": 0.5, "grid": (0, 40, 50)}
    assert process_of(text) == jcrr.AR1("weight", initial=None, **options)


def test_priors_as_text(run):
    line = "sample birds.csv --phi '~ mass' --prior 'p=Beta(8, 2)' --prior 'phi[mass]=Normal(1, scale=0.1)'"
    record = strict(run(f"{line} --prior-only --json -")[1])
    slope = next(row for row in record["coef"] if row["name"] == "phi[mass]")
    assert (slope["estimate"], slope["se"]) == pytest.approx((1, 0.1), abs=0.01)
    assert record["rates"]["p"][0]["estimate"] == pytest.approx(0.8204, abs=0.01)  # the median of Beta(8, 2)


@pytest.mark.slow
def test_sample(run):
    status, out, _ = run("sample birds.csv --phi '~ mass' --draws 600 --report s.html --save s.jcrr")
    assert status == 0 and jcrr.load("s.jcrr").summary() in out and "WAIC" in Path("s.html").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit none.csv", "none.csv"),
        ("fit birds.csv --phi '~ mas'", "Did you mean `mass`?"),
        ("fit birds.csv --phi '~ 1' --phi '~ mas'", "Did you mean `mass`?"),
        ("fit birds.csv --ph 1", "--phi"),
        ("fit birds.csv --folds few", "--folds"),
        ("fit birds.csv --folds 5", "--smoothing cv"),
        ("fit birds.csv --phi ~ time", "formula in quotes"),
        ("fit birds.csv --c-hat 0.5", "--c-hat must be"),
        ("fit birds.csv --sp-grid 1,2", "--sp-grid. Pass --smoothing aic"),
        ("fit birds.csv --fix p=0", 'as in --fix "p(time == 1983)=0"'),
        ("fit birds.csv --process 'AR2(mass)'", "`AR2`"),
        ("fit birds.csv --process 'AR1(mass, men=1)'", "Did you mean `mean`?"),
        ("fit none.csv --plot no/folder.png", "folder does not exist"),
        ("fit birds.csv --csv birds.csv", "would overwrite an input"),
        ("fit birds.csv --json - --csv -", "the output of --json"),
        ("fit birds.csv --plot a.doc", ".png or .pdf"),
        ("fit birds.csv --plot a.png --x mas", "--x is `mas`"),
        ("fit birds.csv --bootstrap 1", "at least 2"),
        ("describe two.inp --groups sex=m,f --intervals 1,2", "--intervals has 2"),
        ("describe birds.csv --coding lf", "--coding cannot be"),
        ("gof birds.csv --by sit", "--by uses `sit`"),
        ("gof birds.csv --phi 1 --phi 0.5", "one model"),
        (f"gof {FIXTURES}/fit-v1.jcrr --phi 1", "not for a saved result"),
        ("sample birds.csv --prior 'p=open(1)'", "no distribution `open`"),
        ("sample birds.csv --prior 'p=Beta(-1, 1)'", "no valid Beta"),
        ("simulate -o a.csv", "or a design"),
        ("simulate birds.csv -o a.csv", "not a file that"),
        ("simulate -o a.csv --releases 9,9 --p 1 --phi 'open(1)'", "In --phi: `open` is not a function"),
        ("simulate -o a.csv --releases 9,9 --p 1 --phi 2", "from 0 to 1"),
    ],
)
def test_a_mistake_gives_one_message(run, line, message):
    status, out, err = run(line)
    assert status in (1, 2) and not out
    assert err.startswith("Error: ") and err.count("\n") == 1 and message in err


def test_messages_name_flags(run, simulated):
    assert "as in --groups sex=male,female" in run("describe two.inp")[2]
    assert '--process "AR1(mass)"' in run(f"fit {simulated}/voles.csv --phi '~ mass'")[2]


def test_a_covariate_is_not_taken_for_a_flag(run):
    Path("pools.csv").write_text("ch,pool\n110,1\n101,\n111,2\n")
    assert "`phi` needs `pool`" in run("fit pools.csv --phi '~ pool'")[2]
    assert "uses `seed`" in run("fit pools.csv --phi '~ seed'")[2]


def test_a_long_study_is_described_by_the_wait_for_a_recapture(run):
    Path("long.csv").write_text("ch,freq\n" + f"0101{'0' * 46},3\n01{'0' * 47}1,2\n")
    rows = [line.split() for line in run("describe long.csv --coding live")[1].splitlines()]
    assert ["2", "5", "0", "3", *["0"] * 10, "2"] in rows


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


REPORT = "fit birds.csv --phi '~ site + mass' --phi '~ site' --p '~ site' --report r.html"


def test_the_report_is_whole_and_escaped(run, data):
    assert run(REPORT)[0] == 0
    page, best = (
        Page(Path("r.html").read_text("utf-8")),
        jcrr.fit(jcrr.Model(data, phi="~ site + mass", p="~ site")),
    )
    assert not page.tags & {"script", "link"} and set(LEVELS) <= set(page.texts)
    assert len(page.sources) == 6 and all(each.startswith("data:image/png") for each in page.sources)
    assert {f"{best.aicc:.3f}", f"{jcrr.gof(data, 'site').total.statistic:.3f}", f"jcrr {REPORT}"} <= {
        *page.texts
    }


@pytest.mark.slow
def test_the_report_in_a_browser(run, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    run(REPORT)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'user'}",
        (tmp_path / "r.html").as_uri(),
    ]
    page = Page(subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout)
    assert {*LEVELS, "Survival analysis: jcrr fit"} <= set(page.texts) and "script" not in page.tags


def test_files_are_written_though_nobody_reads_the_summary(run, tmp_path):
    command = [sys.executable, "-m", "jcrr", "fit", "birds.csv", "--csv", "a.csv"]
    environment = {**os.environ, "JCRR_CACHE_DIR": str(tmp_path / "cache")}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        process.stdout.close()
    assert process.returncode == 0 and len(pd.read_csv("a.csv")) == 2
    assert any((tmp_path / "cache").iterdir())


@pytest.mark.parametrize("text", ["Dirichlet(1, 2, 3)", "Dirichlet([1, 2, 3])"])
def test_a_dirichlet_prior_takes_its_concentrations_in_a_row(text):
    assert _distribution(text).concentration.tolist() == [1, 2, 3]
