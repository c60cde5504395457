"""A real Jupyter kernel, on loopback."""

import os
import sys

import pytest

jupyter_client = pytest.importorskip("jupyter_client")
pytest.importorskip("ipykernel")

SET_UP = """
import os, threading, jcrr
from jcrr.runtime import progress
if "JCRR_TEST_CACHE" in os.environ:
    jcrr.enable_cache(os.environ["JCRR_TEST_CACHE"], max_bytes=2**31)
progress.PATIENCE = 600
data = jcrr.simulate(jcrr.Design([40, 40, 40, 0], phi=0.7, p=0.6, groups={"ring": ["<b>", "blue"]}), seed=1)
fit = jcrr.fit(jcrr.Model(data, phi="~ 0 + ring"))
ranking = jcrr.compare({"<b>": fit, "constant": jcrr.fit(jcrr.Model(data))})
"""
STUDY = """
def replicate(seed):
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.join()
    print("mine")
    return {"seed": seed}

progress.PATIENCE = progress.REFRESH = 0
table = jcrr.study(replicate, replicates=3, workers=0)
progress.PATIENCE = 600
"""


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """Runs a cell, and returns its outputs as (kind, content)."""
    folder = tmp_path_factory.mktemp("jupyter")
    manager = jupyter_client.KernelManager(ip="127.0.0.1", connection_file=str(folder / "kernel.json"))
    manager.kernel_spec.argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    manager.start_kernel(env=environment | {"IPYTHONDIR": str(folder)})
    client = manager.client()
    client.start_channels()

    def run(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=600)["content"]
        assert reply["status"] == "ok", "\n".join(reply["traceback"])
        return [
            (m["msg_type"], m["content"])
            for m in messages
            if m["msg_type"] not in ("status", "execute_input")
        ]

    try:
        client.wait_for_ready(timeout=300)
        run(SET_UP)
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_progress_is_one_output_that_goes_away_and_printing_stays(cell):
    outputs = cell(STUDY)
    streams = [content for kind, content in outputs if kind == "stream"]
    assert {each["name"] for each in streams} == {"stdout"}
    assert "".join(each["text"] for each in streams) == "mine\n" * 3
    assert [kind for kind, _ in outputs].count("display_data") == 1
    texts = [content["data"]["text/plain"] for kind, content in outputs if kind == "update_display_data"]
    assert any(text.startswith("Replicates 2/3 (about ") for text in texts) and texts[-1] == ""


def pictures(outputs):
    return sum("image/png" in content.get("data", {}) for _, content in outputs)


def test_a_plot_appears_once_with_pyplot_or_without(cell):
    assert pictures(cell("jcrr.plot(fit)")) == 1
    cell("import matplotlib.pyplot as plt")
    assert pictures(cell("figure = jcrr.plot(fit); plt.show()")) == 1
    assert pictures(cell("jcrr.plot(fit, 'p');")) == 1


def test_a_plot_that_is_the_cells_value_appears_once_with_pyplot(cell):
    assert pictures(cell("import matplotlib.pyplot as plt; jcrr.plot(fit)")) == 1


@pytest.mark.parametrize(
    ("name", "words"), [("data", "animals"), ("fit", "Coefficients"), ("ranking", "<table")]
)
def test_results_have_a_rich_display_that_escapes_labels(cell, name, words):
    [(kind, content)] = cell(name)
    page = content["data"]["text/html"]
    assert kind == "execute_result" and words in page
    assert "&lt;b&gt;" in page and "<b>," not in page and "<b><" not in page
