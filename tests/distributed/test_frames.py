"""Dask frames: no row is lost in a shuffle, and no input is read again for every partition."""

import numpy as np
import pandas as pd
import pytest

from partitions import COLUMNS, PROMISE, as_dask, as_folder, assert_close, draw_frame
from sparsegp import SpInGP, distributed, many
from sparsegp._parallel import frames
from sparsegp.distributed import PartitionedSeries, output, sources
from sparsegp.errors import InputError, SparseGPError
from sparsegp.many import groups

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

GP = SpInGP("Matern32(variance=1, lengthscale=2)", 0.1)
FRAME = draw_frame(GP).assign(star=np.arange(900) % 7)
EXPECTED = GP.log_likelihood(FRAME.t, FRAME.y)
BY_STAR = {"by": "star", **COLUMNS}


@pytest.fixture
def mixed(client):
    """Four partitions that each span all the times, two on each worker."""
    client.wait_for_workers(2, timeout=60)
    places = enumerate(2 * list(client.nthreads()))
    parts = [client.submit(pd.DataFrame, FRAME[i::4], workers=[at]) for i, at in places]
    return dd.from_delayed(parts, meta=FRAME[:0])


SHUFFLES = {
    "sort": lambda frame: frame.sort_values("t"),
    "index": lambda frame: frame.set_index("t"),
    "twice": lambda frame: frame.shuffle("star").dropna().sort_values("t"),
    "p2p": lambda frame: frame.sort_values("t", shuffle_method="p2p"),
}


@pytest.mark.parametrize("how", SHUFFLES)
def test_a_sort_keeps_every_row(how, mixed, client):
    with PartitionedSeries(SHUFFLES[how](mixed), **COLUMNS, client=client) as series:
        assert series.n == 840
        assert_close(series.log_likelihood(GP), EXPECTED)


@pytest.mark.parametrize("label_is_index", [False, True])
def test_many_series_keep_every_row(label_is_index, mixed, client):
    data = mixed.set_index("star") if label_is_index else mixed
    table = many.log_likelihoods(GP, data, **BY_STAR, client=client)
    expected = [GP.log_likelihood(rows.t, rows.y) for _, rows in FRAME.groupby("star")]
    assert table.n.sum() == 840
    assert table.log_likelihood.tolist() == pytest.approx(expected, rel=PROMISE)


def test_a_disk_shuffle_that_was_asked_for_is_caught(mixed, client):
    on_disk = mixed.sort_values("t", shuffle_method="disk")
    with pytest.raises(SparseGPError, match=r"900 rows went into a shuffle .* came out"):
        distributed.log_likelihood(GP, on_disk, **COLUMNS, client=client)
    with pytest.raises(SparseGPError, match="900 rows went into a shuffle"):
        many.fit_shared(GP, on_disk, **BY_STAR, client=client)
    hidden = dd.from_delayed(on_disk.to_delayed(), meta=on_disk)
    with pytest.raises(InputError, match="disk shuffle"):
        distributed.log_likelihood(GP, hidden, **COLUMNS, client=client)


def test_our_clients_keep_the_rows_of_the_users_own_shuffles(mixed, client):
    with distributed.connect(client.scheduler.address) as joined:
        assert (
            len(joined.compute(mixed.shuffle("star").map_partitions(pd.DataFrame)).result()) == 900
        )
    assert dask.config.get("dataframe.shuffle.method") is None


def test_a_series_that_a_shuffle_leaves_in_parts_is_refused(client):
    parts = [FRAME[:400].astype({"star": "M8[s]"}), FRAME[400:].astype({"star": "M8[s]"})]
    parts[1] = parts[1].astype({"star": "M8[ns]"})  # equal labels, with other hashes
    data = dd.from_delayed(list(map(dask.delayed, parts)), meta=parts[0][:0], verify_meta=False)
    with pytest.raises(InputError, match="in 2 parts"):
        many.log_likelihoods(GP, data, **BY_STAR, client=client)


def test_rows_that_go_astray_here_are_missed(monkeypatch, tmp_path):
    read, split, write = sources.read_piece, groups._Splitter.groups, output.write_part

    def elsewhere(piece, plan, around, question, _, times):
        return write(piece, plan, around, question, tmp_path / "astray", times)

    monkeypatch.setattr(output, "write_part", elsewhere)
    with pytest.raises(SparseGPError, match="900 rows, but the files of predictions hold 0"):
        distributed.smooth(GP, FRAME, tmp_path / "out", **COLUMNS)
    assert not (tmp_path / "out").exists()

    monkeypatch.setattr(sources, "read_piece", lambda n, c, t, y: read(n, c, t[1:], y[1:]))
    with pytest.raises(SparseGPError, match="900 rows, but 898 reached"):
        PartitionedSeries(as_dask([FRAME[:9], FRAME[9:]]), **COLUMNS)
    monkeypatch.setattr(groups._Splitter, "groups", lambda *given: split(*given)[1:])
    with pytest.raises(SparseGPError, match="900 rows, but 771 reached"):
        many.log_likelihoods(GP, FRAME, **BY_STAR)


@pytest.mark.parametrize("clustered", [False, True])
def test_files_are_not_joined_with_others_than_their_neighbours(clustered, tmp_path, request):
    wide = FRAME.assign(**dict.fromkeys("abcdfg", 0.0))
    parts = [wide[100 * i : 100 * i + 100] for i in (0, 8, 1, 7, 2, 6, 3, 5, 4)]
    frame = dd.read_parquet(as_folder(parts, tmp_path / "data"), columns=["t", "y"]).dropna()
    assert frame.optimize().npartitions < 9
    client = request.getfixturevalue("client") if clustered else None
    assert_close(distributed.log_likelihood(GP, frame, **COLUMNS, client=client), EXPECTED)


LONG = draw_frame(GP, 60_000)


def logged(parts, reads):
    def read(index):
        reads.append(index)
        return parts[index]

    return dd.from_delayed([dask.delayed(read)(i) for i in range(len(parts))], meta=LONG[:0])


@pytest.mark.parametrize("memory", ["1GB", "1MB"])
def test_streaming_a_sorted_frame_reads_its_inputs_twice(memory, tmp_path):
    reads = []
    frame = logged([LONG[i::10] for i in range(10)], reads).sort_values("t")
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        series = PartitionedSeries(frame, **COLUMNS, memory=memory)
    assert_close(series.log_likelihood(GP), GP.log_likelihood(LONG.t, LONG.y))
    assert len(reads) == 20  # Dask takes one pass to find its divisions
    spilled = sum(path.stat().st_size for path in tmp_path.glob("sparsegp-*/*"))
    assert spilled >= 16 * len(LONG) - 500_000 if memory == "1MB" else spilled == 0
    series.close()
    assert not list(tmp_path.glob("sparsegp-*"))


def test_streaming_computes_a_step_that_all_partitions_need_once():
    reads = []
    frame = logged([LONG[i : i + 6000] for i in range(0, 60_000, 6000)], reads)
    found = distributed.log_likelihood(GP, frame.assign(y=frame.y - frame.y.mean()), **COLUMNS)
    assert_close(found, GP.log_likelihood(LONG.t, LONG.y - LONG.y.mean()))
    assert len(reads) == 10


def test_partitions_that_stand_alone_are_read_again_and_not_spilled(monkeypatch):
    monkeypatch.setattr(frames, "_Keeper", None)
    reads = []
    frame = logged([LONG[i : i + 6000] for i in range(0, 60_000, 6000)], reads)
    found = distributed.log_likelihood(GP, frame, **COLUMNS, memory="1MB")
    assert_close(found, GP.log_likelihood(LONG.t, LONG.y))
    assert len(reads) == 10 + 2 * 5  # half are kept, and a likelihood is two passes
