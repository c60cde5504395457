"""The code that a new user meets first runs as it is written."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def clone(tmp_path, monkeypatch, simulated):
    shutil.copytree(simulated, tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("page", "name", "made"),
    [
        ("README.md", "fit", ["survival.png"]),
        ("docs/tutorial.md", "posterior", ["survival.png", "survival.jcrr"]),
        ("docs/extending.md", "fit", []),
        pytest.param("docs/abundance.md", "fit", [], marks=pytest.mark.slow),
    ],
)
def test_the_python_runs(clone, page, name, made):
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert names[name].converged and all((clone / file).stat().st_size for file in made)


def test_the_first_command_of_the_readme_fits_and_plots(clone):
    _, *arguments = shlex.split(blocks("README.md", "sh")[0].split("&&")[-1].replace("\\\n", ""))
    command = [sys.executable, "-m", "jcrr", *arguments, "--no-cache"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Converged" in done.stdout and (clone / "survival.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
