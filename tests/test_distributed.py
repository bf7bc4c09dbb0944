"""ShardedObjective on a real cluster of two processes."""

import os
import signal
import threading
import time
from types import SimpleNamespace

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import expit

from scipy_accel import gkr_practical
from scipy_accel.distributed import ShardedObjective

pytestmark = [pytest.mark.xdist_group("cluster"), pytest.mark.filterwarnings("ignore")]


def definitions():
    """Local functions travel to the workers by value."""

    def make_shard(seed, rows):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((rows, 8))
        return X, np.sign(X.sum(axis=1) + 3 * rng.standard_normal(rows))

    def loss(w, shard):
        X, y = shard
        margin = y * (X @ w)
        return np.logaddexp(0, -margin).sum(), -X.T @ (y * expit(-margin))

    return make_shard, loss


make_shard, loss = definitions()
SHARDS = [make_shard(seed, 500) for seed in range(4)]
X, Y = (np.concatenate(parts) for parts in zip(*SHARDS, strict=True))


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", processes=True, **options) as cluster, Client(cluster) as c:
        yield c


def recipes(rows=500):
    return [dask.delayed(make_shard)(seed, rows) for seed in range(4)]


def fit(fun, callback=None):
    return minimize(fun, np.zeros(8), jac=True, method=gkr_practical, callback=callback)


@pytest.mark.parametrize("kind", ["delayed", "futures", "arrays", "local"])
def test_matches_the_local_solution(client, kind):
    shards = {
        "delayed": recipes,
        "futures": lambda: client.compute(recipes()),
        "arrays": lambda: (da.from_array(X, chunks=(500, 3)), da.from_array(Y, chunks=700)),
        "local": lambda: SHARDS,
    }[kind]()
    result = fit(ShardedObjective(client, loss, shards))
    assert result.success
    assert_allclose(result.x, fit(lambda w: loss(w, (X, Y))).x, atol=1e-7)


def test_sum_is_in_the_order_of_the_shards(client):
    def late_first(x, term):
        time.sleep(0.2 if term == 1e20 else 0)
        return term, [term]

    assert ShardedObjective(client, late_first, [1e20, -1e20, 1.0, 1.0])([0.0])[0] == 2


def test_a_workers_exception_reaches_the_caller(client):
    with pytest.raises(ZeroDivisionError):
        fit(ShardedObjective(client, lambda x, shard: 1 / 0, recipes()))


def test_traffic_does_not_grow_with_the_rows(client):
    def traffic():
        """Bytes that the workers sent out, and that the scheduler sent them."""
        sent = client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
        streams = client.run_on_scheduler(
            lambda dask_scheduler: sum(c.byte_count for c in dask_scheduler.stream_comms.values())
        )
        return sum(sent.values()) + streams

    def per_call(rows):
        objective = ShardedObjective(client, loss, recipes(rows))
        objective(np.zeros(8))
        before = traffic()
        for step in range(5):
            objective(np.full(8, step / 10))
        return (traffic() - before) / 5

    assert 0 < per_call(100_000) < 1.5 * per_call(100)


def sent_by(client):
    time.sleep(0.2)  # the stream is batched
    return client.scheduler_comm.byte_count


def test_data_go_up_once_and_x_once_a_worker(client):
    data, x = np.random.default_rng(0).random((2, 40_000))
    before = sent_by(client)
    fun = ShardedObjective(client, lambda w, s: (s.sum(), w), da.from_array(data, chunks=1000))
    assert fun(np.ones(1))[0] == pytest.approx(data.sum())
    assert (after := sent_by(client)) - before < 1.5 * data.nbytes
    assert_allclose(fun(x)[1], 40 * x)
    assert sent_by(client) - after < 2.2 * x.nbytes
    assert len({at for (at,) in client.who_has(list(fun._groups)).values()}) == 2


def test_the_scheduler_keeps_no_record_of_each_call(client):
    def records(dask_scheduler):
        spans = dask_scheduler.extensions["spans"].spans.values()
        return len(dask_scheduler.task_prefixes) + sum(len(span.groups) for span in spans)

    fun = ShardedObjective(client, loss, recipes())
    fun(np.zeros(8))
    before = client.run_on_scheduler(records)
    for _ in range(30):
        fun(np.zeros(8))
    assert client.run_on_scheduler(records) <= before + 1


def test_frames_give_their_partitions(client):
    frame = dd.from_pandas(table := pd.DataFrame(X).assign(y=Y), npartitions=5)
    expected = loss(w := np.ones(8), (X, Y))[1]
    whole = ShardedObjective(client, lambda w, s: loss(w, (s.values[:, :8], s.y.values)), frame)
    parts = frame[list(range(8))], frame.y
    split = ShardedObjective(client, lambda w, s: loss(w, (s[0].values, s[1].values)), parts)
    assert_allclose([whole(w)[1], split(w)[1]], [expected] * 2)
    with pytest.raises(TypeError, match="local table"):
        ShardedObjective(client, loss, table)
    with pytest.raises(ValueError, match="same number of rows and blocks"):
        ShardedObjective(client, loss, (frame, frame.y.repartition(npartitions=2)))


def test_a_placeholder_may_come_with_inf(client):
    fun = ShardedObjective(client, lambda w, s: (s, w if s < np.inf else None), [1.0, np.inf])
    assert fun(np.ones(3))[0] == np.inf
    with pytest.raises(ValueError, match="1 gradient entries, not 3"):
        ShardedObjective(client, lambda w, s: (s, None), [1.0])(np.ones(3))


def test_an_asynchronous_client_is_refused():
    with pytest.raises(ValueError, match="asynchronous"):
        ShardedObjective(SimpleNamespace(gather=None, asynchronous=True), loss, SHARDS)


def test_a_workers_threads_share_its_group():
    def meeting(x, term):
        time.sleep(0.1 if term == 1e20 else 0)
        return term, [threading.get_ident() == first.setdefault(0, threading.get_ident())]

    first, options = {}, {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with Client(
        processes=False, host="127.0.0.1", protocol="tcp://", set_as_default=False, **options
    ) as client:
        value, on_first_thread = ShardedObjective(client, meeting, [1e20, -1e20, 1, 1])([0.0])
    assert value == 2
    assert on_first_thread < 4


def test_same_answer_when_a_worker_is_killed(client):
    objective = ShardedObjective(client, loss, recipes())
    expected, iterations = fit(objective), []
    holder = next(iter(client.who_has(list(objective._groups)[:1]).values()))[0]
    victim = client.run(os.getpid)[holder]

    def kill(x):
        iterations.append(x)
        if len(iterations) == 2:
            os.kill(victim, signal.SIGKILL)

    assert_array_equal(fit(objective, kill).x, expected.x)
    assert victim not in client.run(os.getpid).values()


@pytest.fixture
def threaded():
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    sizes = {"n_workers": 2, "threads_per_worker": 2, "processes": False}
    with LocalCluster(**sizes, **loopback) as local, Client(local, set_as_default=False) as client:
        yield local, client


def test_placed_shards_stay_and_the_loss_can_ask_for_its_worker(threaded):
    def count_by_worker(x, shard):
        from distributed import get_worker

        return 0.0, np.eye(2)[get_worker().name]

    _, client = threaded
    shards = [client.submit(np.full, 3, i, workers=[int(i > 0)]) for i in range(5)]
    assert_array_equal(ShardedObjective(client, count_by_worker, shards)(np.zeros(2))[1], [1, 4])


def test_persisted_array_counts_once(threaded):
    local, client = threaded
    data = client.persist(da.random.default_rng(0).random((400_000, 1), chunks=(50_000, 1)))
    fun = ShardedObjective(client, lambda x, shard: (shard.size, 0 * x), data)
    assert fun(np.zeros(1))[0] == 400_000
    for _ in range(100):  # the copies that moved to a group are let go in the background
        if (held := sum(w.state.nbytes for w in local.workers.values())) < 1.6 * data.nbytes:
            break
        time.sleep(0.05)
    assert held < 1.6 * data.nbytes


@pytest.mark.parametrize(
    "where",
    [
        {"workers": [0, 1]},
        {"resources": {"card": 1}},
        {"workers": [0, 1], "allow_other_workers": True},
    ],
    ids=["workers", "resources", "loose"],
)
def test_restricted_shards_survive_the_loss_of_one_allowed_worker(where):
    def count_by_worker(x, shard):
        from distributed import get_worker

        return shard, np.eye(3)[get_worker().name]

    with (
        LocalCluster(
            n_workers=3,
            threads_per_worker=1,
            processes=False,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        for name in 0, 1:
            client.sync(local.workers[name].set_resources, card=1)
        shards = [client.submit(float, i, **where) for i in range(6)]
        fun, answers = ShardedObjective(client, count_by_worker, shards), []
        value, counts = fun(np.zeros(3))
        client.sync(local.workers[int(counts[:2].argmax())].close)
        call = threading.Thread(target=lambda: answers.append(fun(np.zeros(3))), daemon=True)
        call.start()
        call.join(30)
    assert value == answers[0][0] == 15
    assert counts[2] == answers[0][1][2] == 0 or "allow_other_workers" in where
