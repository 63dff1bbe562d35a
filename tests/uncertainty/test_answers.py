"""Slopes and thresholds in stores and on clusters."""

import json
from functools import partial

import pytest
from distributed import Client, LocalCluster
from scipy import stats

import rare_dist as rd
from benchmarks.uncertainty import walk_problem
from rare_dist.execution.remote import ClusterPool

CALLS = pytest.mark.parametrize(
    "call", [rd.sensitivity, partial(rd.threshold_for, probability=1e-9)], ids=["sensitivity", "threshold"]
)


@CALLS
def test_a_store_gives_its_answer_back_and_a_tighter_call_replaces_it(call, tmp_path, monkeypatch):
    store = tmp_path / "a.zarr"
    first = call(walk_problem(), rtol=0.1, store=store, label="NaN")
    assert rd.open(store).to_dict() == first.to_dict() == json.loads(json.dumps(first.to_dict()))
    assert repr(rd.open(store)) == repr(first)
    with monkeypatch.context() as patch:
        patch.delattr("rare_dist.studies.inquiry.make_plan")
        assert call(walk_problem(), rtol=0.2, store=store).to_dict() == first.to_dict()
    tighter = call(walk_problem(), rtol=0.02, store=store)
    fresh = call(walk_problem(), rtol=0.02, seed=first.seed, label="NaN")
    assert rd.open(store).to_dict() == tighter.to_dict() == fresh.to_dict() | {"store": first.store}


@CALLS
def test_another_question_is_refused(call, tmp_path):
    store = tmp_path / "a.zarr"
    call(walk_problem(), rtol=0.2, seed=1, store=store)
    before = (store / "zarr.json").read_bytes()
    for other, words in [
        (partial(call, walk_problem(2.0)), "threshold is 3.0 there"),
        (partial(call, walk_problem(), seed=2), "seed is 1 there"),
        (partial(rd.estimate, walk_problem()), "not a run"),
    ]:
        with pytest.raises(rd.StoreError, match=words):
            other(store=store)
    assert (store / "zarr.json").read_bytes() == before


def test_a_store_whose_search_failed_says_that_it_has_no_answer(tmp_path):
    with pytest.raises(rd.InputError, match="cannot serve"):
        rd.threshold_for(walk_problem(), 1e-9, method="ce", store=tmp_path / "a.zarr")
    with pytest.raises(rd.StoreError, match="no threshold yet"):
        rd.open(tmp_path / "a.zarr")
    assert rd.threshold_for(walk_problem(), 1e-9, store=tmp_path / "a.zarr").reliable


def test_a_cluster_gives_the_same_digits(monkeypatch):
    problem = walk_problem(uncertain={"noise": stats.gamma(100, scale=0.005)})
    calls = [partial(rd.estimate, rtol=0.05), rd.sensitivity, partial(rd.threshold_for, probability=1e-12)]
    here = [call(problem, seed=1).to_dict() for call in calls]
    monkeypatch.setattr(ClusterPool, "least_work", 1.0)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=2, processes=False, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        for call, expected in zip(calls, here, strict=True):
            before = sum(worker.state.executed_count for worker in cluster.workers.values())
            assert call(problem, seed=1, client=client).to_dict() == expected
            assert sum(worker.state.executed_count for worker in cluster.workers.values()) > before
