"""The user's own process keeps its cores, and no more than it may use."""

import os

import pytest

import jcrr
from jcrr.runtime.devices import cores
from jcrr.runtime.workers import ONE_THREAD


def test_cores_are_counted_as_loky_counts_them(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # loky takes the least of this and a container's quota
    assert cores() == 1


def test_a_cluster_within_this_process_leaves_no_limit_behind(monkeypatch):
    distributed = pytest.importorskip("distributed")
    for name in ONE_THREAD:
        monkeypatch.delenv(name, raising=False)
    local = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, host="127.0.0.1", protocol="tcp://", **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        table = jcrr.study(lambda seed: {"process": os.getpid()}, replicates=2, client=client)
    assert set(table["process"]) == {os.getpid()}
    assert not ONE_THREAD.keys() & os.environ.keys()
