"""An objective that is a sum over data on a Dask cluster. It needs the `distributed` extra."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Vector

__all__ = ["ShardedObjective"]


class ShardedObjective:
    """A `fun` for ``jac=True`` that sums a loss over shards that stay on the workers.

    Each call sends x out and brings one value and gradient back for each shard. They are added
    in the order of the shards, so the result does not depend on which worker finishes first.

    Parameters
    ----------
    client : distributed.Client
    loss_and_grad : callable
        ``loss_and_grad(x, shard, *args)`` returns one shard's value and gradient.
    shards : Dask array, tuple of Dask arrays, or iterable
        A Dask array gives one shard for each block of rows, and a tuple such as ``(X, y)`` gives
        tuples of matching blocks. Otherwise each item is a shard: a future, a delayed object, a
        Dask collection, local data, or a tuple of those.

    Notes
    -----
    If a worker dies, Dask computes its shards again elsewhere. It cannot do so for futures from
    ``client.scatter``, which have no recipe. An exception on a worker is raised by the call.
    """

    def __init__(self, client: Any, loss_and_grad: Callable[..., Any], shards: Any) -> None:
        if not callable(loss_and_grad):
            raise TypeError(f"`loss_and_grad` must be callable, not {loss_and_grad!r}.")
        if not hasattr(client, "gather"):
            raise TypeError(f"`client` must be a distributed.Client, not {type(client).__name__}.")
        self._client, self._loss_and_grad = client, loss_and_grad
        self._shards = [_future(client, shard) for shard in _listed(shards)]
        if not self._shards:
            raise ValueError("`shards` is empty.")

    def __call__(self, x: Any, *args: Any) -> tuple[float, Vector]:
        x = np.asarray(x)
        # The shard is each task's only dependency, so Dask runs the task where the shard is.
        tasks = [
            self._client.submit(_partial_sum, self._loss_and_grad, x, shard, *args, pure=False)
            for shard in self._shards
        ]
        value, gradient = 0.0, np.zeros(x.size)
        for shard_value, shard_gradient in self._client.gather(tasks):
            value += shard_value
            gradient += shard_gradient
        return value, gradient


def _partial_sum(
    loss_and_grad: Callable[..., Any], x: Any, shard: Any, *args: Any
) -> tuple[float, Vector]:
    value, gradient = loss_and_grad(x.copy(), shard, *args)
    gradient = np.asarray(gradient, dtype=float).ravel()
    if gradient.size != x.size:
        raise ValueError(f"`loss_and_grad` gave {gradient.size} gradient entries, not {x.size}.")
    return float(np.asarray(value).item()), gradient


def _listed(shards: Any) -> list[Any]:
    if hasattr(shards, "chunks"):
        return _row_blocks(shards, shards.chunks[0])
    if isinstance(shards, tuple) and shards and all(hasattr(part, "chunks") for part in shards):
        if len({part.shape[0] for part in shards}) > 1 and not np.isnan(shards[0].shape[0]):
            raise ValueError("The Dask arrays in `shards` must have the same number of rows.")
        return list(zip(*(_row_blocks(part, shards[0].chunks[0]) for part in shards), strict=True))
    return list(shards)


def _row_blocks(array: Any, rows: tuple[int, ...]) -> list[Any]:
    whole_rows = array.rechunk({0: rows} | dict.fromkeys(range(1, array.ndim), -1))
    return list(whole_rows.to_delayed().ravel())


def _future(client: Any, shard: Any) -> Any:
    from dask import delayed
    from distributed import Future

    return shard if isinstance(shard, Future) else client.compute(delayed(_same)(shard))


def _same(shard: Any) -> Any:
    return shard
