"""What one call of a `ShardedObjective` costs on a local cluster of two workers.

    python examples/benchmarks/sharded.py [--quick]

The loss does next to nothing, so the time is Dask's. Copies count what the scheduler sends a worker
and gets from the client for one call, in units of x; the gradient goes back the same way.
"""

import argparse
import time

import numpy as np
import psutil
from distributed import Client

from scipy_accel.distributed import ShardedObjective


def idle(x, shard):
    return shard, x


def sent(client):
    time.sleep(0.1)  # the streams are batched
    to_workers = client.run_on_scheduler(
        lambda dask_scheduler: sum(c.byte_count for c in dask_scheduler.stream_comms.values())
    )
    return np.array([client.scheduler_comm.byte_count, to_workers])


def megabytes(client):
    """Of this process, which holds the scheduler, and of the workers together."""
    workers = client.run(lambda: psutil.Process().memory_info().rss)
    return f"{psutil.Process().memory_info().rss / 1e6:.0f} + {sum(workers.values()) / 1e6:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    workers = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", protocol="tcp://", processes=not quick, **workers) as client:
        print("shards        n  ms a call  copies a worker, on each hop")
        for shards in [4] if quick else [2, 200, 2000]:
            fun = ShardedObjective(client, idle, [1.0] * shards)
            for n in [10] if quick else [10, 100_000, 1_000_000]:
                x, times = np.random.default_rng(0).random(n), []
                fun(x)
                before = sent(client)
                for _ in range(9):
                    started = time.perf_counter()
                    fun(x)
                    times.append(time.perf_counter() - started)
                copies = (sent(client) - before) / 9 / 2 / x.nbytes
                print(
                    f"{shards:6}{n:9}{1e3 * np.median(times):11.0f}",
                    copies.round(2) if n > 10 else "",
                )
        fun, calls = ShardedObjective(client, idle, [1.0] * 200), 5 if quick else 1000
        for done in range(1, 5):
            for _ in range(calls):
                fun(np.zeros(10))
            print(f"MB after {done * calls} calls: {megabytes(client)}")


if __name__ == "__main__":
    main()
