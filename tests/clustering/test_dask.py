"""On a real cluster of two worker processes, on loopback."""

import json
import os
import signal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import cbopt

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    RNG.normal(size=(80_000, 2)) + 5 * RNG.integers(0, 3, (80_000, 1)), columns=["x", "y"]
).assign(w=RNG.integers(0, 3, 80_000))
POINTS = FRAME[["x", "y"]].to_numpy()


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def in_memory():
    return cbopt.cluster(POINTS, 5)


@pytest.fixture
def folder(tmp_path):
    dd.from_pandas(FRAME, npartitions=4).to_parquet(tmp_path / "points")
    return tmp_path / "points"


def test_an_array_gives_lazy_labels_although_a_worker_is_killed(client, in_memory):
    victims = [next(iter(client.run(os.getpid).values()))]

    def kill_once(progress):
        if progress.stage == "settling" and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    result = cbopt.cluster(
        da.from_array(POINTS, chunks=(15_000, 1)), 5, client=client, progress=kill_once
    )
    assert not victims
    assert isinstance(result.labels, da.Array)
    labels = result.labels.compute(scheduler=client)
    np.testing.assert_allclose(
        np.bincount(labels, ((POINTS - result.centers[labels]) ** 2).sum(axis=1)), result.loads
    )
    assert result.objective == pytest.approx(in_memory.objective, rel=0.01)


def test_a_folder_with_a_column_of_weights_needs_no_client(folder):
    result = cbopt.cluster(folder, 4, p=1, weights="w")
    assert cbopt.verify(result, POINTS, weights=FRAME["w"]).ok
    assert result.objective == pytest.approx(
        cbopt.cluster(POINTS, 4, p=1, weights=FRAME["w"]).objective, rel=0.01
    )


def test_the_command_writes_labelled_parts(cli, client, folder):
    printed = json.loads(
        cli(
            "cluster",
            folder,
            "-k",
            3,
            "-o",
            "labelled",
            "--scheduler",
            client.scheduler.address,
            "--json",
        ).stdout
    )
    written = pd.read_parquet("labelled")
    assert len(list(folder.with_name("labelled").iterdir())) == 4
    assert np.array_equal(written[["x", "y", "w"]], FRAME)
    assert list(written["cluster"]) == printed["labels"]


def test_restarts_and_batches_on_the_cluster_give_the_local_answer(client):
    for options in ({}, {"method": "sampling", "profile": cbopt.sampling.Profile(budget=40)}):
        local, spread = (
            cbopt.cluster(POINTS[:500], 3, client=each, **options) for each in (None, client)
        )
        assert np.array_equal(local.labels, spread.labels)


def test_compare_spreads_its_runs(client):
    runs = cbopt.compare({"tiny": [[3, 4], [5, 2], [4, 4]]}, seeds=[0, 1], client=client)
    assert list(runs["objective"]) == pytest.approx([6, 6])


def test_a_bad_value_in_one_part_is_located():
    points = POINTS[:100].copy()
    points[57, 1] = np.nan
    with pytest.raises(cbopt.InputError, match=r"part 1 of the points.*row 7, column 1"):
        cbopt.cluster(da.from_array(points, chunks=(50, 2)), 2)


def test_data_smaller_than_the_sample_matches_memory(rng):
    points = rng.normal(size=(400, 2))
    lazy = cbopt.cluster(da.from_array(points, chunks=(150, 2)), 4)
    assert lazy.objective == pytest.approx(cbopt.cluster(points, 4).objective, rel=0.01)
    assert np.array_equal(np.bincount(lazy.labels.compute()), lazy.sizes)


@pytest.mark.parametrize("is_array", [False, True])
def test_a_column_as_weights_where_dask_joins_small_files(tmp_path, is_array):
    whole = FRAME[:600].assign(a=0.0, b=0.0, c=0.0, d=0.0)
    for at in range(12):
        whole[50 * at :][:50].to_parquet(tmp_path / f"part.{at:02}.parquet", index=False)
    frame = dd.read_parquet(tmp_path)
    points = frame[["x", "y"]].to_dask_array() if is_array else frame[["x", "y"]]
    for weights, service in [(frame["w"], None), (frame["w"] * 1.0, frame["a"])]:
        result = cbopt.cluster(points, 3, weights=weights, service=service)
        labels = result.labels.compute()
        costs = whole["w"] * ((POINTS[:600] - result.centers[labels]) ** 2).sum(axis=1)
        np.testing.assert_allclose(np.bincount(labels, costs), result.loads)
