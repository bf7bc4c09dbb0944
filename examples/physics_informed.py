"""Train a small network to satisfy a differential equation, and plot the loss against the calls.

The equation is a damped oscillator's, u″ + 2ζωu′ + ω²u = 0 on [−1, 1], with u(−1) = 1, u′(−1) = 0.
"""

import argparse

import numpy as np
from matplotlib import pyplot
from scipy.optimize import minimize

from scipy_accel import gkr_practical

OMEGA, ZETA, UNITS = 9.0, 0.1, 40
t = np.linspace(-1, 1, 100)


def loss(weights):
    """The mean squared residual of u(t) = Σ a·tanh(wt + b), plus the errors at the start."""
    a, w, b = weights.reshape(3, -1)
    z = np.tanh(np.outer(t, w) + b)
    z1 = 1 - z * z  # and the next two derivatives of tanh
    z2, z3 = -2 * z * z1, z1 * (4 - 6 * z1)
    k = w / OMEGA

    def term(c0, c1, c2, rows, wanted):
        """The mean of (c0·u + c1·u′/ω + c2·u″/ω² − wanted)² over these rows, and its gradient."""
        features = c0 * z[rows] + c1 * k * z1[rows] + c2 * k * k * z2[rows]
        by_b = c0 * z1[rows] + c1 * k * z2[rows] + c2 * k * k * z3[rows]
        by_w = t[rows, None] * by_b + (c1 * z1[rows] + 2 * c2 * k * z2[rows]) / OMEGA
        r = features @ a - wanted
        gradient = np.concatenate([r @ features, a * (r @ by_w), a * (r @ by_b)])
        return r @ r / r.size, 2 * gradient / r.size

    terms = term(1, 2 * ZETA, 1, slice(None), 0), term(1, 0, 0, [0], 1), term(0, 1, 0, [0], 0)
    return sum(f for f, _ in terms), sum(g for _, g in terms)


def train(method, calls):
    """The least loss so far at each call."""
    losses = []

    def recorded(weights):
        f, g = loss(weights)
        losses.append(f)
        return f, g

    start = np.random.default_rng(0).standard_normal((3, UNITS)) * [[0.1], [2], [1]]
    options = {"gtol": 0, "ftol": 0, "maxfun": calls}
    minimize(recorded, start.ravel(), jac=True, method=method, options=options)
    return np.minimum.accumulate(losses)[:calls]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--calls", type=int, default=3000)
parser.add_argument("--output", default="physics_informed.png")
arguments = parser.parse_args()

figure, ax = pyplot.subplots(figsize=(6, 3.6), layout="constrained")
for name, method in ("gkr_practical", gkr_practical), ("L-BFGS-B", "L-BFGS-B"):
    losses = train(method, arguments.calls)
    print(f"{name:14} loss {losses[-1]:.1e} after {losses.size} calls")
    ax.semilogy(np.arange(1, losses.size + 1), losses, label=name)
ax.set(xlabel="calls of the loss and its gradient", ylabel="loss")
ax.legend()
figure.savefig(arguments.output, dpi=90)
