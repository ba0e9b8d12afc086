"""On worker processes."""

import logging
import os
import signal
import threading
import time
import warnings

import numpy as np
import pandas as pd
import psutil
import pytest

from partitions import (
    AWKWARD_CUTS,
    COLUMNS,
    PROMISE,
    as_dask,
    as_folder,
    assert_close,
    assert_same_answers,
    cut,
    draw_frame,
)
from sparsegp import SpInGP, distributed, many
from sparsegp._parallel import cluster
from sparsegp.distributed import PartitionedSeries
from sparsegp.errors import AccuracyWarning, InputError, SparseGPError

GP = SpInGP("Matern32(lengthscale=2) + Constant(variance=2) + Cosine(period=7)", 0.1)
FRAME = draw_frame(GP, offset=2.0)  # so that a fit finds a constant, whatever was drawn for it


def data_of(kind, frame, tmp_path):
    parts = cut(frame, AWKWARD_CUTS)
    if kind == "folder":
        return as_folder(parts, tmp_path / "data")
    return as_dask(parts) if kind == "dask" else frame


@pytest.mark.parametrize("kind", ["dask", "folder", "pandas"])
def test_the_answers_are_those_of_one_process(kind, client, tmp_path):
    gp = GP.replace(mean=lambda t: 0.01 * t)
    data = data_of(kind, FRAME, tmp_path)
    with PartitionedSeries(data, **COLUMNS, error="e", client=client) as series:
        assert_same_answers(series, gp, FRAME, FRAME.e)
        written = pd.read_parquet(series.smooth(gp, tmp_path / "out"))
    assert written.time.tolist() == FRAME.t.tolist()
    expected = gp.condition(FRAME.t, FRAME.y, FRAME.e).predict(FRAME.t)
    assert_close([written["mean"], written.variance], expected)


def test_a_fit_is_that_of_one_process_and_reads_each_partition_once(client, tmp_path):
    def logged(part):
        with open(tmp_path / "reads", "a") as log:
            log.write("x")
        return part

    parts = [FRAME[:300], FRAME[300:650], FRAME[650:]]
    frame = as_dask(parts).map_partitions(logged, meta=FRAME[:0])
    gp = SpInGP("Matern32() + Constant()")
    found, expected = distributed.fit(gp, frame, **COLUMNS, client=client), gp.fit(FRAME.t, FRAME.y)
    assert found.converged
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=PROMISE)
    assert found.parameters == pytest.approx(expected.parameters, rel=PROMISE)
    assert (tmp_path / "reads").read_text() == "xxx"


def test_what_does_not_fit_on_the_workers_is_read_again(client, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_SHARE_KEPT", 0)
    earlier = set(client.who_has())
    with PartitionedSeries(data_of("folder", FRAME, tmp_path), **COLUMNS, client=client) as series:
        assert not [key for key in set(client.who_has()) - earlier if str(key).startswith("load-")]
        assert_same_answers(series, GP, FRAME)


def test_overlap_is_refused_and_dasks_sort_is_the_cure(client):
    frame = as_dask([FRAME[::2], FRAME[1::2]])
    with pytest.raises(InputError, match="partition 0 and partition 1 overlap"):
        distributed.log_likelihood(GP, frame, **COLUMNS, client=client)
    for data in (frame.sort_values("t"), frame.set_index("t")):
        found = distributed.log_likelihood(GP, data, **COLUMNS, client=client)
        assert_close(found, GP.log_likelihood(FRAME.t, FRAME.y))


def test_errors_and_warnings_come_back_from_the_workers(client):
    with pytest.raises(InputError, match=r"partition 1: y\[0\] is inf"):
        bad = as_dask([FRAME[:9], FRAME[9:].assign(y=np.inf)])
        distributed.log_likelihood(GP, bad, **COLUMNS, client=client, progress=lambda *_: None)
    rounded = as_dask([FRAME.assign(t=2**60 + np.arange(len(FRAME)))])
    with pytest.warns(AccuracyWarning, match="rounded"):
        distributed.log_likelihood(GP, rounded, **COLUMNS, client=client)

    def mean(t):
        warnings.warn("from the mean", RuntimeWarning, stacklevel=1)
        return 0 * t

    with pytest.warns(RuntimeWarning, match="from the mean"):
        distributed.log_likelihood(GP.replace(mean=mean), FRAME, **COLUMNS, client=client)


def test_every_port_is_on_loopback(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [socket for process in processes for socket in process.net_connections()]
    listening = [socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN]
    assert len(listening) >= 3
    assert set(listening) == {"127.0.0.1"}


@pytest.mark.parametrize("kind", ["dask", "folder"])
def test_a_worker_killed_during_a_fit_changes_nothing(kind, client, tmp_path):
    gp, data = SpInGP("Matern32() + Constant()"), data_of(kind, FRAME, tmp_path)
    client.wait_for_workers(2, timeout=60)
    calm = distributed.fit(gp, data, **COLUMNS, client=client)
    killed = []

    def kill_a_holder(evaluations, _):
        if evaluations == 3:
            held = client.has_what()
            killed.append(client.run(os.getpid)[max(held, key=lambda worker: len(held[worker]))])
            # A moment later, so that it dies in the middle of a pass.
            threading.Timer(0.01, os.kill, (killed[0], signal.SIGKILL)).start()

    shaken = distributed.fit(gp, data, **COLUMNS, client=client, callback=kill_a_holder)
    assert killed[0] not in client.run(os.getpid).values()
    assert (shaken.parameters, shaken.log_likelihood) == (calm.parameters, calm.log_likelihood)
    assert shaken.evaluations == calm.evaluations > 4
    client.wait_for_workers(2, timeout=60)


def test_closing_frees_the_workers(client, tmp_path):
    with PartitionedSeries(data_of("folder", FRAME, tmp_path), **COLUMNS, client=client) as series:
        loaded = {key for key in client.who_has() if str(key).startswith("load-")}
        assert len(loaded) >= 7
    for _ in range(300):
        if len(loaded & set(client.who_has())) <= len(loaded) - 7:
            break
        time.sleep(0.1)
    else:
        pytest.fail("the workers still hold the pieces")
    with pytest.raises(InputError, match="closed"):
        series.log_likelihood(GP)


@pytest.fixture
def own_cluster():
    """With no worker yet. Workers are threads, which start at once."""
    module, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    settings = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with module.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=settings,
        silence_logs=logging.CRITICAL,
    ) as started:
        yield started
        with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
            started.close()  # it would call on a stopped scheduler for half a minute


@pytest.mark.parametrize("kind", ["dask", "folder", "pandas"])
def test_an_adaptive_cluster_starts_a_worker(kind, own_cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_FOR_A_WORKER", 30)
    own_cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=200)
    with distributed.connect(own_cluster.scheduler_address) as client:
        data = data_of(kind, FRAME, tmp_path)
        found = distributed.log_likelihood(GP, data, **COLUMNS, client=client)
    assert_close(found, GP.log_likelihood(FRAME.t, FRAME.y))


def test_a_cluster_that_stays_empty_is_reported(own_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_FOR_A_WORKER", 0.2)
    with (
        distributed.connect(own_cluster.scheduler_address) as client,
        pytest.raises(SparseGPError, match="had no worker"),
    ):
        PartitionedSeries(FRAME, **COLUMNS, client=client)


def test_a_lost_scheduler_ends_a_fit_with_our_own_error(own_cluster):
    own_cluster.scale(1)

    def stop(evaluations, _):
        if evaluations == 2:
            own_cluster.sync(own_cluster.scheduler.close)

    with distributed.connect(own_cluster.scheduler_address, timeout=2) as client:
        series = PartitionedSeries(FRAME, **COLUMNS, client=client)
        for call in (
            lambda: series.fit(GP, callback=stop),
            lambda: series.log_likelihood(GP),
            lambda: PartitionedSeries(as_dask([FRAME]), **COLUMNS, client=client),
            lambda: many.log_likelihoods(GP, {0: (FRAME.t, FRAME.y)}, client=client),
        ):
            with pytest.raises(SparseGPError, match="Dask scheduler") as raised:
                call()
            assert raised.type is SparseGPError
