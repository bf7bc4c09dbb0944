"""Functions that fail in a worker, in a module that a spawned process can import."""

import os
import time

from scipy.optimize import rosen


def in_workers(x, parent, act):
    if os.getpid() != parent:
        act(x)
    return rosen(x)


def die(x):
    os._exit(1)


def fail_beside_a_slow_call(x):
    if x[0]:
        raise KeyError("mine")
    time.sleep(600)


def stop(x):
    raise StopIteration("mine")
