"""Problems with nonlinear constraints, as (f, equalities, inequalities >= 0, bounds, x0, f*).

From W. Hock and K. Schittkowski, "Test Examples for Nonlinear Programming Codes", 1981.
"""

from numpy import log, sin, sqrt

PROBLEMS = {
    6: (lambda a, b: (1 - a) ** 2, lambda a, b: [10 * (b - a**2)], None, None, [-1.2, 1], 0),
    7: (
        lambda a, b: log(1 + a**2) - b,
        lambda a, b: [(1 + a**2) ** 2 + b**2 - 4],
        None,
        None,
        [2, 2],
        -sqrt(3),
    ),
    10: (
        lambda a, b: a - b,
        None,
        lambda a, b: [-3 * a**2 + 2 * a * b - b**2 + 1],
        None,
        [-10, 10],
        -1,
    ),
    11: (
        lambda a, b: (a - 5) ** 2 + b**2 - 25,
        None,
        lambda a, b: [b - a**2],
        None,
        [4.9, 0.1],
        -8.498464223,
    ),
    12: (
        lambda a, b: a**2 / 2 + b**2 - a * b - 7 * a - 7 * b,
        None,
        lambda a, b: [25 - 4 * a**2 - b**2],
        None,
        [0, 0],
        -30,
    ),
    14: (
        lambda a, b: (a - 2) ** 2 + (b - 1) ** 2,
        lambda a, b: [a - 2 * b + 1],
        lambda a, b: [1 - a**2 / 4 - b**2],
        None,
        [2, 2],
        9 - 2.875 * sqrt(7),
    ),
    18: (
        lambda a, b: a**2 / 100 + b**2,
        None,
        lambda a, b: [a * b - 25, a**2 + b**2 - 25],
        [(2, 50), (0, 50)],
        [2, 2],
        5,
    ),
    22: (
        lambda a, b: (a - 2) ** 2 + (b - 1) ** 2,
        None,
        lambda a, b: [2 - a - b, b - a**2],
        None,
        [2, 2],
        1,
    ),
    27: (
        lambda a, b, c: (a - 1) ** 2 / 100 + (b - a**2) ** 2,
        lambda a, b, c: [a + c**2 + 1],
        None,
        None,
        [2, 2, 2],
        0.04,
    ),
    29: (
        lambda a, b, c: -a * b * c,
        None,
        lambda a, b, c: [48 - a**2 - 2 * b**2 - 4 * c**2],
        None,
        [1, 1, 1],
        -16 * sqrt(2),
    ),
    39: (
        lambda a, b, c, d: -a,
        lambda a, b, c, d: [b - a**3 - c**2, a**2 - b - d**2],
        None,
        None,
        [2] * 4,
        -1,
    ),
    40: (
        lambda a, b, c, d: -a * b * c * d,
        lambda a, b, c, d: [a**3 + b**2 - 1, a**2 * d - c, d**2 - b],
        None,
        None,
        [0.8] * 4,
        -0.25,
    ),
    43: (
        lambda a, b, c, d: a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        None,
        lambda a, b, c, d: [
            8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d,
            10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
            5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d,
        ],
        None,
        [0] * 4,
        -44,
    ),
    65: (
        lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2,
        None,
        lambda a, b, c: [48 - a**2 - b**2 - c**2],
        [(-4.5, 4.5), (-4.5, 4.5), (-5, 5)],
        [-5, 5, 0],
        0.9535288567,
    ),
    71: (
        lambda a, b, c, d: a * d * (a + b + c) + c,
        lambda a, b, c, d: [a**2 + b**2 + c**2 + d**2 - 40],
        lambda a, b, c, d: [a * b * c * d - 25],
        [(1, 5)] * 4,
        [1, 5, 5, 1],
        17.0140173,
    ),
    77: (
        lambda a, b, c, d, e: (
            (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
        ),
        lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 2 * sqrt(2), b + c**4 * d**2 - 8 - sqrt(2)],
        None,
        None,
        [2] * 5,
        0.24150513,
    ),
    78: (
        lambda a, b, c, d, e: a * b * c * d * e,
        lambda a, b, c, d, e: [
            a**2 + b**2 + c**2 + d**2 + e**2 - 10,
            b * c - 5 * d * e,
            a**3 + b**3 + 1,
        ],
        None,
        None,
        [-2, 1.5, 2, -1, -1],
        -2.91970041,
    ),
    100: (
        lambda a, b, c, d, e, f, g: (
            (a - 10) ** 2
            + 5 * (b - 12) ** 2
            + c**4
            + 3 * (d - 11) ** 2
            + 10 * e**6
            + 7 * f**2
            + g**4
            - 4 * f * g
            - 10 * f
            - 8 * g
        ),
        None,
        lambda a, b, c, d, e, f, g: [
            127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
            282 - 7 * a - 3 * b - 10 * c**2 - d + e,
            196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
            -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g,
        ],
        None,
        [1, 2, 0, 4, 0, 1, 1],
        680.6300573,
    ),
}
