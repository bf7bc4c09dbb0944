"""CUTEst problems from S2MPJ, traced into CasADi so that a call takes microseconds.

S2MPJ (Gratton and Toint, BSD licence) ships inside `optiprofiler`, of the `benchmark` extra.
`load(name)` gives a `Problem`; `load(name, 100)` passes S2MPJ a size. A traced problem is checked
against S2MPJ's own values and cached in the user's cache folder. One that branches on x cannot be
traced, and raises `Untraceable`.
"""

import builtins
import importlib.util
import os
import pickle
import types
from functools import cache, cached_property
from pathlib import Path

import casadi
import numpy as np
from scipy import sparse

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "s2mpj-traced"


class Untraceable(Exception):
    pass


class Problem:
    """min f(x) for lower <= x <= upper and c_lower <= c(x) <= c_upper."""

    def __init__(self, name, traced, x0, lower, upper, c_lower, c_upper):
        self.name, self.traced = name, traced
        self.lower, self.upper, self.c_lower, self.c_upper = lower, upper, c_lower, c_upper
        self.x0, self.n, self.m = np.clip(x0, lower, upper), x0.size, c_lower.size

    @cached_property
    def symbols(self):
        """x, f(x) and c(x) as CasADi expressions."""
        x = casadi.SX.sym("x", self.n)
        return x, *self.traced(x)

    def _compiled(self, expression):
        function = casadi.Function("compiled", [self.symbols[0]], [expression])
        buffer, evaluate = function.buffer()
        given, out = np.empty(self.n), np.empty(expression.nnz())
        buffer.set_arg(0, memoryview(given))
        buffer.set_res(0, memoryview(out))

        def call(x, _alive=(function, buffer)):
            given[:] = x
            evaluate()
            return out.copy()

        return call

    def _compiled_matrix(self, expression):
        values, (starts, rows) = self._compiled(expression), expression.sparsity().get_ccs()
        rows, starts = np.array(rows, np.int32), np.array(starts, np.int32)
        return lambda x: sparse.csc_array((values(x), rows, starts), shape=expression.shape).tocsr()

    @cached_property
    def f(self):
        value = self._compiled(casadi.densify(self.symbols[1]))
        return lambda x: float(value(x)[0])

    @cached_property
    def fg(self):
        x, f, _ = self.symbols
        both = self._compiled(casadi.densify(casadi.vertcat(casadi.gradient(f, x), f)))
        return lambda x: (float((out := both(x))[-1]), out[:-1])

    @cached_property
    def hessian(self):
        """x -> f's Hessian, sparse."""
        return self._compiled_matrix(casadi.hessian(self.symbols[1], self.symbols[0])[0])

    @cached_property
    def c(self):
        return self._compiled(casadi.densify(self.symbols[2]))

    @cached_property
    def jacobian(self):
        """x -> c's Jacobian, sparse."""
        return self._compiled_matrix(casadi.jacobian(self.symbols[2], self.symbols[0]))

    def violation(self, x):
        c = self.c(x) if self.m else np.empty(0)
        return np.max(np.r_[0, self.c_lower - c, c - self.c_upper, self.lower - x, x - self.upper])


def load(name, *size):
    label = "_".join(map(str, (name, *size)))
    file = CACHE / f"{label}.pickle"
    if not file.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        scratch = file.with_suffix(f".{os.getpid()}")
        scratch.write_bytes(pickle.dumps(_trace(name, size)))
        scratch.rename(file)
    return Problem(label, *pickle.loads(file.read_bytes()))


def source():
    package = importlib.util.find_spec("optiprofiler").submodule_search_locations[0]
    return Path(package, "problem_libs", "s2mpj", "src")


class _Symbol:
    """A CasADi scalar that NumPy's object arrays can hold."""

    def __init__(self, value):
        self.value = value

    def __bool__(self, *_):
        raise Untraceable("it branches on x")

    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __float__ = __int__ = __bool__

    def item(self):
        return self


def _plain(a):
    a = a.item() if isinstance(a, np.ndarray) else a
    return a.value if isinstance(a, _Symbol) else float(a)


def _teach(method, function):
    setattr(_Symbol, method, lambda *terms: _Symbol(function(*map(_plain, terms))))


for _name, _op in {
    "add": "plus",
    "sub": "minus",
    "mul": "times",
    "truediv": "rdivide",
    "pow": "power",
}.items():
    _teach(f"__{_name}__", _function := getattr(casadi, _op))
    _teach(f"__r{_name}__", lambda a, b, op=_function: op(b, a))
for _name in [
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "exp",
    "log",
    "log10",
    "sqrt",
    "arcsin",
    "arccos",
    "arctan",
    "arctan2",
]:
    _teach(_name, getattr(casadi, _name.replace("arc", "a")))
_teach("__neg__", lambda a: -a)
_teach("__pos__", lambda a: a)
_teach("__abs__", casadi.fabs)


@cache
def _library():
    module = types.ModuleType("s2mpjlib")
    exec((source() / "s2mpjlib.py").read_text(encoding="utf-8"), vars(module))
    return module


def _trace(name, size):
    """Build the problem with NumPy, then run its elements on symbols."""
    stand_ins = {"s2mpjlib": _library()}

    def importer(module, *args, **named):
        return stand_ins.get(module) or builtins.__import__(module, *args, **named)

    space = {"__builtins__": {**vars(builtins), "__import__": importer}}
    exec((source() / "python_problems" / f"{name}.py").read_text(encoding="utf-8"), space)
    p = space[name](*size)
    p.getglobs()
    x0, lower, upper = (np.ravel(a).astype(float) for a in (p.x0, p.xlower, p.xupper))
    has_f, m = len(getattr(p, "objgrps", ())) or hasattr(p, "H"), getattr(p, "m", 0)
    c_lower, c_upper = (
        np.ravel(getattr(p, side) if m else []).astype(float) for side in ("clower", "cupper")
    )
    for low, high in (lower, upper), (c_lower, c_upper):
        low[low <= -1e20], high[high >= 1e20] = -np.inf, np.inf
    at = np.clip(x0 * (1 + np.random.default_rng(0).uniform(0, 1e-2, x0.size)) + 1e-3, lower, upper)
    truth = np.r_[p.fx(at) if has_f else 0.0, np.ravel(p.cx(at)) if m else []]

    stand_ins["numpy"] = types.SimpleNamespace(
        **{**vars(np), "zeros": lambda shape: np.full(shape, 0.0, object)}
    )
    space["to_scalar"] = lambda a: a.item() if isinstance(a, np.ndarray) else a
    x = casadi.SX.sym("x", x0.size)
    try:
        group = _groups(p, np.array([_Symbol(x[i]) for i in range(x0.size)])[:, None])
        f = casadi.SX(sum(group(int(i)) for i in getattr(p, "objgrps", ())))
        c = casadi.SX(casadi.vertcat(*(group(int(i)) for i in (p.congrps if m else ()))))
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise Untraceable(str(error)) from error
    if hasattr(p, "H"):
        f += casadi.bilin(casadi.DM(sparse.csc_matrix(p.H)), x, x) / 2
    traced = casadi.Function("traced", [x], [f, c])
    if not np.allclose(
        np.concatenate([v.full().ravel() for v in traced(at)]), truth, rtol=1e-8, atol=1e-8
    ):
        raise Untraceable("the traced values differ from S2MPJ's")
    return traced, x0, lower, upper, c_lower, c_upper


def _groups(p, x):
    """i -> the i-th group: a function of a linear term plus weighted elements, over its scale."""
    A = sparse.csr_array(p.A) if hasattr(p, "A") else sparse.csr_array((1, 1))

    def entry(table, i, default):
        values = getattr(p, table, ())
        return values[i] if i < len(values) and values[i] is not None else default

    @cache
    def element(e):
        return _plain(getattr(p, p.elftype[e])(p, 1, x[np.array(p.elvar[e], int)], e))

    def group(i):
        inner = casadi.SX(-_plain(entry("gconst", i, 0.0)))
        for k in range(A.indptr[i], A.indptr[i + 1]) if i < A.shape[0] else ():
            inner += float(A.data[k]) * x[A.indices[k], 0].value
        elements = entry("grelt", i, ())
        for e, weight in zip(elements, entry("grelw", i, np.ones(len(elements))), strict=False):
            inner += float(weight) * element(int(e))
        if (kind := entry("grftype", i, "TRIVIAL")) != "TRIVIAL":
            inner = _plain(getattr(p, kind)(p, 1, _Symbol(inner), i))
        return inner / (scale if abs(scale := _plain(entry("gscale", i, 1.0))) > 1e-15 else 1.0)

    return group
