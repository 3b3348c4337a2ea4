"""Executors change who does the work, and nothing else."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import support
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import symidg


@pytest.fixture(scope="module")
def logs(paper_data, tmp_path_factory):
    folder, noisy = tmp_path_factory.mktemp("logs"), support.with_noise(paper_data, 0)
    runs = (symidg.Demonstrations(*run) for run in zip(noisy.x, noisy.u, noisy.t, strict=True))
    files = [support.write_log(folder / f"{index}.csv", run) for index, run in enumerate(runs)]
    return symidg.load_logs(support.paper_game(), files)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_threads_give_the_same_bits(paper_model, paper_data, threads, noise):
    long = symidg.Demonstrations(*(np.vstack(each * 40) for each in (paper_data.x, paper_data.u)))
    data = support.with_noise(long, 0, 0, noise)
    with ThreadPoolExecutor(threads) as pool:
        shared = symidg.identify(paper_model, data, verify=False, executor=pool)
    assert shared.to_json() == symidg.identify(paper_model, data, verify=False).to_json()
    assert shared.samples == 640_000
    assert_allclose(shared.policy_weights, [0, 0.5, 0, 0.5], atol=1e-9 + noise / 50)


def test_spawned_workers_with_an_empty_cache(paper_model, logs, monkeypatch, tmp_path):
    serial = symidg.identify(paper_model, logs)
    monkeypatch.setenv("SYMIDG_CACHE_DIR", str(tmp_path))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert symidg.identify(paper_model, logs, executor=pool).to_json() == serial.to_json()
        assert pool.submit(paper_model.dynamics, [1, 3], [0, 0]).result()[0] == 1
    assert list(tmp_path.glob("*/library.so"))


def test_a_dask_cluster_with_an_empty_cache(paper_model, logs, monkeypatch, tmp_path):
    distributed = pytest.importorskip("dask.distributed", reason='pip install ".[dask]"')
    serial = symidg.identify(paper_model, logs)
    monkeypatch.setenv("SYMIDG_CACHE_DIR", str(tmp_path))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback)
    with cluster, distributed.Client(cluster) as client:
        shared = symidg.identify(paper_model, logs, executor=client.get_executor())
    assert shared.to_json() == serial.to_json()
    assert list(tmp_path.glob("*/library.so"))


def test_a_pickled_model_keeps_its_parameters():
    player = symidg.Player("p", ["u"], [[1]])
    model = symidg.Game("g", ["x"], ["-k*x"], [player], parameters={"k": 2}).compile("casadi")
    copies = pickle.loads(pickle.dumps([model, model.with_parameters(k=3)]))
    assert [copy.dynamics([1], [0])[0] for copy in copies] == [-2, -3]


def test_blas_gets_its_threads_back_after_concurrent_calls(paper_model, paper_data):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = threads()
        assert all(pool.map(lambda _: symidg.identify(paper_model, paper_data).ok, range(12)))
        assert threads() == before
