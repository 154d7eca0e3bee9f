"""A task that takes its workers with it, on a cluster of this test's own."""

import os

import pytest

import geoloc as gl
from geoloc import _cluster

distributed = pytest.importorskip("distributed")


@pytest.mark.parametrize(("restart", "message"), [(True, "killed 2 Dask workers"), (False, "died")])
def test_a_task_that_keeps_killing_its_workers(monkeypatch, restart, message):
    monkeypatch.setattr(_cluster, "_PATIENCE", 60 if restart else 0.5)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    options |= {"dashboard_address": None, "scheduler_kwargs": {"allowed_failures": 1}}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):

        def die(*_):
            os._exit(1)

        if not restart:  # a worker with no nanny to start it again
            cluster.workers[0].process.on_exit = lambda _: None
        with pytest.raises(gl.InputError, match=message):
            list(_cluster.map_pieces(die, None, [1], client=client, label="Dying"))
