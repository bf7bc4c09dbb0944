"""An objective that is a sum over data on a Dask cluster. It needs the `distributed` extra."""

import math
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import count, pairwise
from typing import Any

import numpy as np

from ._arrays import Vector

__all__ = ["ShardedObjective"]

_Part = tuple[float, Vector]
#: Keywords of `Client.submit` that say where the user allows work on some shards.
_Restrictions = dict[str, Any]
_calls = count()


class ShardedObjective:
    """A `fun` for ``jac=True`` that sums a loss over shards: pieces of data on Dask workers.

    The first call gives each worker one group of consecutive shards. Work on futures that were
    submitted with `workers=` or `resources=` keeps those restrictions. Every call then sends x once
    to each group, and brings back one value and one gradient. All sums run in the order of the
    shards, so the result does not depend on which worker holds a group or finishes first.

    Parameters
    ----------
    client : distributed.Client
    loss_and_grad : callable
        ``loss_and_grad(x, shard, *args)`` returns one shard's value and gradient.
    shards : Dask array or DataFrame, tuple of those, or iterable
        A Dask array gives one shard for each block of rows, and a DataFrame its partitions. A
        tuple such as ``(X, y)`` gives tuples of matching blocks. Otherwise each item is a shard:
        a future, a delayed object, a Dask collection, local data, or a tuple of those.

    Notes
    -----
    If a worker dies, Dask computes its group again elsewhere. It cannot do so for futures from
    ``client.scatter``, which have no recipe. An exception on a worker is raised by the call.
    """

    def __init__(self, client: Any, loss_and_grad: Callable[..., Any], shards: Any) -> None:
        if not callable(loss_and_grad):
            raise TypeError(f"`loss_and_grad` must be callable, not {loss_and_grad!r}.")
        if not hasattr(client, "gather"):
            raise TypeError(f"`client` must be a distributed.Client, not {type(client).__name__}.")
        if client.asynchronous:
            raise ValueError("`client` must not be asynchronous: `minimize` cannot await a call.")
        self._client, self._loss_and_grad = client, loss_and_grad
        items = _listed(shards)
        is_collection = _has_blocks(shards) or isinstance(shards, tuple)
        self._is_persisted = _is_persisted(shards if is_collection else items)
        self._shards, self._groups = _computed(client, items), dict[Any, _Restrictions]()
        self._name = f"sharded_objective-{uuid.uuid4().hex}"

    def __call__(self, x: Any, *args: Any) -> _Part:
        x, client, call = np.asarray(x), self._client, next(_calls)
        if not self._groups:
            self._groups, self._shards = _grouped(client, self._shards, self._is_persisted), []
        # The group is a task's only dependency, so Dask runs the task there. The scheduler keeps a
        # record of each name that is new to it, so all keys share one, which is always in use.
        loss, name = self._loss_and_grad, self._name
        self._latest = tasks = [
            client.submit(_sum_of, loss, x, group, *args, key=(name, call, i), **restrictions)
            for i, (group, restrictions) in enumerate(self._groups.items())
        ]
        return _total(client.gather(tasks), x.size)


def _sum_of(loss_and_grad: Callable[..., Any], x: Any, group: Any, *args: Any) -> _Part:
    from distributed import get_worker

    def part(shard: Any) -> _Part:
        value, gradient = loss_and_grad(x.copy(), shard, *args)
        value, gradient = float(np.asarray(value).item()), np.asarray(gradient, dtype=float).ravel()
        if gradient.size == x.size:
            return value, gradient
        if math.isfinite(value):
            raise ValueError(
                f"`loss_and_grad` gave {gradient.size} gradient entries, not {x.size}."
            )
        return value, np.full(x.size, math.nan)  # Outside its domain it may send a placeholder.

    if (threads := min(get_worker().state.nthreads, len(group))) == 1:
        return _total(map(part, group), x.size)
    with ThreadPoolExecutor(threads) as pool:
        # `get_worker` reads a context variable, which a new thread does not inherit.
        parts = [pool.submit(copy_context().run, part, shard) for shard in group]
        return _total(_results(parts), x.size)


def _results(futures: list[Any]) -> Iterator[_Part]:
    """In order, each let go as soon as it has been read."""
    futures.reverse()
    while futures:
        yield futures.pop().result()


def _total(parts: Iterable[_Part], n: int) -> _Part:
    value, gradient = 0.0, np.zeros(n)
    for part_value, part_gradient in parts:
        with np.errstate(all="ignore"):
            value += part_value
            gradient += part_gradient
    return value, gradient


def _listed(shards: Any) -> list[Any]:
    if _has_blocks(shards):
        return _row_blocks(shards, None)
    if isinstance(shards, tuple) and shards and all(map(_has_blocks, shards)):
        arrays = [part for part in shards if not _is_frame(part)]
        rows = {part.shape[0] for part in arrays if not np.isnan(part.shape[0])}
        blocks = [
            _row_blocks(part, arrays[0].chunks[0] if arrays else None)
            for part in shards
            if len(rows) < 2
        ]
        if len(set(map(len, blocks))) != 1:
            raise ValueError("The parts of `shards` must have the same number of rows and blocks.")
        return list(zip(*blocks, strict=True))
    if hasattr(shards, "columns"):
        raise TypeError("`shards` is a local table: use dask.dataframe.from_pandas, or a list.")
    if not (items := list(shards)):
        raise ValueError("`shards` is empty.")
    return items


def _is_frame(data: Any) -> bool:
    return hasattr(type(data), "divisions")


def _has_blocks(data: Any) -> bool:
    return hasattr(data, "to_delayed") and (_is_frame(data) or hasattr(data, "chunks"))


def _row_blocks(data: Any, rows: tuple[int, ...] | None) -> list[Any]:
    if _is_frame(data):
        return list(data.to_delayed())
    whole_rows = data.rechunk({0: rows or data.chunks[0]} | dict.fromkeys(range(1, data.ndim), -1))
    return list(whole_rows.to_delayed().ravel())


def _computed(client: Any, shards: list[Any]) -> list[Any]:
    """Futures from one graph: each block of an array carries the whole array's data."""
    from dask import delayed
    from distributed import Future

    lazy = [delayed(_same)(shard) for shard in shards if not isinstance(shard, Future)]
    futures = iter(client.compute(lazy) if lazy else ())
    return [shard if isinstance(shard, Future) else next(futures) for shard in shards]


def _is_persisted(shards: Any) -> bool:
    """Whether the cluster holds the data already, under keys that the user keeps alive."""
    from distributed import Future, futures_of

    if isinstance(shards, tuple | list):
        return all(map(_is_persisted, shards))
    if isinstance(shards, Future):
        return True
    is_collection = hasattr(type(shards), "to_delayed")  # A Delayed has every attribute.
    return is_collection and len(futures_of(shards)) == shards.npartitions == len(shards.dask)


def _grouped(client: Any, shards: list[Any], is_persisted: bool) -> dict[Any, _Restrictions]:
    from distributed import wait

    wait(shards)  # By then a cluster that scales on demand has its workers.
    places = client.run_on_scheduler(_places, [shard.key for shard in shards])
    placed: dict[Any, list[Any]] = {}
    for shard, place in zip(shards, places, strict=True):
        placed.setdefault(place, []).append(shard)
    together, free = _Uncounted if is_persisted else _together, placed.pop(None, [])
    groups = {}
    for (_, allowed, is_loose, resources), own in placed.items():
        # Among the allowed workers, Dask picks the one that holds the shards.
        where: _Restrictions = {"workers": list(allowed) or None}
        where["resources"] = dict(resources) or None
        where["allow_other_workers"] = is_loose and bool(allowed)
        groups[client.submit(together, *own, pure=False, **where)] = where
    workers = (sorted(client.nthreads()) or [None])[: len(free)]
    ends = np.linspace(0, len(free), len(workers) + 1).round().astype(int)
    for at, (a, b) in zip(workers, pairwise(ends), strict=True):
        preferred = {"workers": at, "allow_other_workers": bool(at)}
        groups[client.submit(together, *free[a:b], pure=False, **preferred)] = {}
    return groups


def _places(keys: list[Any], dask_scheduler: Any) -> list[Any]:
    """For each key that the user restricted: its holder, the workers and hosts that are allowed,
    whether others are too, and the resources that it needs."""
    places: list[Any] = []
    for task in map(dask_scheduler.tasks.get, keys):
        place = None
        if task is not None:
            kinds = task.worker_restrictions, task.host_restrictions
            allowed = tuple(name for names in kinds for name in sorted(names or ()))
            resources = tuple(sorted((task.resource_restrictions or {}).items()))
            if allowed or resources:
                holder = min((each.address for each in task.who_has or ()), default=None)
                place = holder, allowed, task.loose_restrictions, resources
        places.append(place)
    return places


class _Uncounted:
    """Shards that Dask has counted as managed memory already. It would count a tuple's again."""

    def __init__(self, *shards: Any) -> None:
        self._shards = shards

    def __iter__(self) -> Iterator[Any]:
        return iter(self._shards)

    def __len__(self) -> int:
        return len(self._shards)


def _same(shard: Any) -> Any:
    return shard


def _together(*shards: Any) -> tuple[Any, ...]:
    return shards
