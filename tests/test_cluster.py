"""A real dask cluster of two processes on loopback."""

import os
import signal
from pathlib import Path

import joblib
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import workbench as wb


@pytest.fixture
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        yield client


def kill_a_worker_mid_run(client):
    """The first worker to start its second task dies on the spot. Returns the file that shows that one did."""
    marker = Path("killed").resolve()

    class Killer(WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)

    client.register_plugin(Killer(), name="killer")
    return marker


def test_screening_survives_a_killed_worker(client):
    with joblib.parallel_config(backend="threading"):
        expected = wb.screen("case1354pegase")
    killed = kill_a_worker_mid_run(client)
    report = wb.screen("case1354pegase", n_jobs=-1)
    assert killed.exists()
    assert report.table.equals(expected.table)
    assert report.violations.equals(expected.violations)


def test_a_sweep_survives_a_killed_worker(client):
    parameters = {"load_scale": [0.8, 0.85, 0.9, 0.95, 1.0, 1.02]}
    with joblib.parallel_config(backend="sequential"):
        expected = wb.sweep("case30", parameters, store=None).table
    killed = kill_a_worker_mid_run(client)
    table = wb.sweep("case30", parameters, n_jobs=-1).table
    assert killed.exists()
    assert table.drop(columns="seconds").equals(expected.drop(columns="seconds"))
    assert len(list(Path("results/sweeps").iterdir())) == 6


def test_the_grid_travels_once_and_not_with_each_task(client, monkeypatch):
    shipped, register = [], client.register_plugin
    monkeypatch.setattr(client, "register_plugin", lambda plugin, name: shipped.append(name) or register(plugin, name))
    submitted = []
    delayed = joblib.delayed
    monkeypatch.setattr(
        joblib, "delayed", lambda task: lambda *args: submitted.append(args[1:]) or delayed(task)(*args)
    )
    wb.screen("case300")
    assert len(shipped) == 1 < len(submitted)
    assert all(name == shipped[0] and len(piece) == 2 for name, piece in submitted)
