"""A soap film on a frame. With a multigrid preconditioner, calls hardly grow with the mesh."""

import numpy as np
import pyamg
from scipy.optimize import minimize

from scipy_accel import gkr_practical


def area(inside, film):
    film[1:-1, 1:-1] = inside.reshape(len(film) - 2, -1)
    corner, h = film[:-1, :-1], 1 / (len(film) - 1)
    down, across = film[1:, :-1] - corner, film[:-1, 1:] - corner
    cells = np.sqrt(1 + (down**2 + across**2) / h**2)
    down, across = down / cells, across / cells
    slope = down[:-1, 1:] + across[1:, :-1] - (down + across)[1:, 1:]
    return h * h * cells.sum(), slope.ravel()


print(f"{'mesh':>6}{'L-BFGS-B':>10}{'preconditioned':>16}   calls, and the two areas")
for side in (24, 48, 96):
    a, b = np.mgrid[0 : 1 : (side + 2) * 1j, 0 : 1 : (side + 2) * 1j]
    film = 0.2 * (np.sin(2 * np.pi * a) * b + np.cos(3 * b) * (1 - a))
    laplacian = pyamg.gallery.poisson((side, side), format="csr")
    M = pyamg.ruge_stuben_solver(laplacian).aspreconditioner()
    given = {"x0": film[1:-1, 1:-1].flatten(), "args": (film,), "jac": True}
    theirs = minimize(area, **given, method="L-BFGS-B")
    ours = minimize(area, **given, method=gkr_practical, options={"preconditioner": M})
    print(f"{side:5}²{theirs.nfev:10}{ours.nfev:16}   {theirs.fun:.7f} {ours.fun:.7f}")
