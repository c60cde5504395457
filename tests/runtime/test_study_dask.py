"""A real scheduler and two workers on loopback."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import jcrr
from jcrr.runtime.executors import LIGHT, Lost, map_on_cluster
from jcrr.simulation.study.replicate import replicate_seed

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}

DRIVER = """
import pathlib, sys, time, numpy as np, jcrr
from jcrr.simulation.study.replicate import replicate_seed

store = pathlib.Path(sys.argv[1])

def replicate(seed):
    time.sleep(0.02)
    while seed == replicate_seed(0, 10) and store.with_name("hold").exists():
        time.sleep(0.02)
    return {"draw": np.random.default_rng(seed).random()}

where = {"client": sys.argv[2]} if sys.argv[2:] else {"workers": 2}
print(jcrr.study(replicate, replicates=40, store=store, **where).to_json(double_precision=15))
"""


def keep_a_worker(address, folder, finished):
    """Start a worker again whenever it dies. On a busy machine, Dask's nanny does not always do so."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--local-directory", folder]
    command += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command += ["--nthreads", "1", "--host", "127.0.0.1"]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    while not finished.is_set():
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as worker:
            while worker.poll() is None and not finished.wait(0.05):
                pass
            worker.kill()


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    import dask

    finished = threading.Event()
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(n_workers=0, silence_logs=50, **LOOPBACK) as cluster,
        ThreadPoolExecutor(2) as keepers,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        try:
            for _ in range(2):
                keepers.submit(
                    keep_a_worker, cluster.scheduler_address, tmp_path_factory.mktemp("dask"), finished
                )
            wait_until(lambda: len(client.nthreads()) == 2)
            yield client
        finally:
            finished.set()


def stored_keys(store):
    lines = store.read_text().split("\n")[1:-1] if store.exists() else []
    return sorted((line["scenario"], line["replicate"]) for line in map(json.loads, lines))


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_client_and_an_address_give_the_serial_table(client):
    def replicate(seed, n):
        if seed % 5 == 0:
            raise ValueError("no recaptures")
        return {"term": ["a", "b"], "estimate": np.random.default_rng(seed).normal(size=(n, 2)).mean(axis=0)}

    with pytest.warns(jcrr.JcrrWarning, match="no recaptures"):
        serial, *others = (
            jcrr.study(replicate, {"n": [3, 30]}, replicates=12, **where)
            for where in ({"workers": 0}, {"client": client}, {"client": client.scheduler.address})
        )
    for table in others:
        pd.testing.assert_frame_equal(table, serial, check_exact=True)
    wait_until(lambda: not client.cluster.scheduler.tasks)


def meeting(folder):
    """A function that returns only once a second process has called it too."""

    def meet():
        (folder / str(os.getpid())).touch()
        deadline = time.monotonic() + 60
        while len(list(folder.iterdir())) < 2:
            assert time.monotonic() < deadline, "the other worker got no task"
            time.sleep(0.02)
        return os.getpid()

    return meet


@pytest.mark.parametrize(("items", "weight"), [(2, 0), (20, 2 * LIGHT)])
def test_every_worker_gets_work_whatever_ran_before(client, tmp_path, items, weight):

    wait_until(lambda: len(client.nthreads()) == 2)
    assert len(list(map_on_cluster(abs, range(30), client))) == 30
    meet, ballast = meeting(tmp_path), bytes(weight)
    results = dict(map_on_cluster(lambda item: (meet(), len(ballast)), range(items), client))
    assert len(results) == items
    assert len(set(results.values())) == 2


def test_both_workers_compile_once_and_use_one_thread(client, tmp_path):

    cache, meet = {}, meeting(tmp_path)

    def work(item):
        import jax

        meet()
        traces = cache.setdefault("traces", [])
        double = cache.setdefault("double", jax.jit(lambda x: traces.append(1) or 2 * x))
        value = int(double(item))
        threads = sum("XLAEigen" in path.read_text() for path in Path("/proc/self/task").glob("*/comm"))
        return value, len(traces), threads <= 1

    assert dict(map_on_cluster(work, range(20), client)) == {i: (2 * i, 1, True) for i in range(20)}


@pytest.mark.parametrize("weight", [0, 2 * LIGHT])
def test_a_killed_worker_loses_nothing(client, tmp_path, weight):
    store, armed, ballast = tmp_path / "store", tmp_path / "armed", bytes(weight)

    def replicate(seed):
        if seed == replicate_seed(0, 15) and armed.exists():
            deadline = time.monotonic() + 60
            while store.read_text().count("\n") < 6 and time.monotonic() < deadline:
                time.sleep(0.02)
            armed.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"draw": np.random.default_rng(seed).random(), "weight": len(ballast)}

    serial = jcrr.study(replicate, replicates=30, workers=0)
    armed.touch()
    table = jcrr.study(replicate, replicates=30, client=client, store=store)
    assert not armed.exists()
    pd.testing.assert_frame_equal(table, serial, check_exact=True)
    assert stored_keys(store) == [(0, number) for number in range(30)]


def test_only_the_item_that_always_kills_is_lost(client):
    def work(item):
        if item == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        return item

    results = dict(map_on_cluster(work, range(8), client))
    assert isinstance(results.pop(3), Lost)
    assert results == {item: item for item in range(8) if item != 3}


@pytest.mark.parametrize("on_dask", [True, False])
def test_a_killed_driver_loses_nothing(client, tmp_path, on_dask):
    script, store = tmp_path / "driver.py", tmp_path / "store"
    script.write_text(DRIVER)
    (hold := tmp_path / "hold").touch()  # the study cannot finish before its driver is killed
    command = [sys.executable, script, store, *([client.scheduler.address] if on_dask else [])]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as driver:
        try:
            wait_until(lambda: len(stored_keys(store)) >= 5)
            children = psutil.Process(driver.pid).children()
        finally:
            driver.kill()
    hold.unlink()
    finished = store.read_text().rpartition("\n")[0]
    assert len(stored_keys(store)) < 40
    table = pd.DataFrame(json.loads(subprocess.check_output(command, timeout=120)))
    assert store.read_text().startswith(finished)
    assert stored_keys(store) == [(0, number) for number in range(40)]
    assert list(table["replicate"]) == list(range(40))
    assert list(table["draw"]) == pytest.approx([np.random.default_rng(s).random() for s in table["seed"]])
    wait_until(lambda: all(not each.is_running() or each.status() == "zombie" for each in children))


def test_a_function_that_workers_cannot_import_is_an_error(client, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def replicate(seed): return {}")

    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(jcrr.JcrrError, match=r"cannot load the function.*only_here"):
        jcrr.study(__import__("only_here").replicate, replicates=4, client=client)


@mock.patch.dict(os.environ)  # a nanny leaves its thread limits in this process
def test_a_worker_with_several_threads_is_right_and_says_it_is_slow():
    def replicate(seed):
        time.sleep(0.01)
        return {"draw": np.random.normal()}

    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, silence_logs=50, **LOOPBACK) as cluster,
        pytest.warns(jcrr.JcrrWarning, match="several threads"),
    ):
        table = jcrr.study(replicate, replicates=10, client=cluster)
    pd.testing.assert_frame_equal(table, jcrr.study(replicate, replicates=10, workers=0))
