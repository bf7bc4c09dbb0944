"""Every size at which the solver changes its behaviour. Unless stated, n counts the variables.

Each was set where the two ways took about the same time or calls: on the scoreboard, in
`examples/benchmarks/timing.py`, or on the Maros-Mészáros problems.
"""

# The quasi-Newton model.
#: Up to this n it is a full matrix. Beyond, solves on the faces of a box cost more time than the
#: calls that they save.
FULL_MATRIX_UP_TO = 60
#: Limited memory starts with the second number of pairs up to the first n, and otherwise with 10.
#: These are as many as can be passed over in less time than the interpreter takes for an iteration.
FIRST_PAIRS = (500, 60), (3000, 30), (9999, 15)
#: Up to this n more pairs cost so little that any long run gets them.
CHEAP_PAIRS_UP_TO = 1000
#: From this n on the pairs are single precision, since passes over them are bound by memory speed.
SINGLE_PAIRS_FROM = 10_000
#: Beyond this n, the compact form doubles the calls of the augmented Lagrangian's inner solves.
COMPACT_PENALTY_UP_TO = 500

# The stopping tests.
#: Up to this n they keep a full matrix of the curvature that the last steps measured. There it
#: takes 3 MB and 10 ms to factorise, and that time grows as n³.
FULL_SECANTS_UP_TO = 600
#: They keep fewer steps where the constraints' Jacobians at them would have more entries than this.
KEPT_ENTRIES_UP_TO = 10_000_000
#: Up to this n a problem counts as a fit, whose small sum of squares is solved to its own size.
SMALL_FIT_UP_TO = 60

# Objectives with terms.
#: Up to this n, and this many entries of their Jacobian, the terms give the curvature. The entries
#: take 400 MB.
TERMS_UP_TO, JACOBIAN_ENTRIES_UP_TO = 600, 50_000_000

# Batches.
#: Up to this n fits can run in lockstep. Its work for each step grows as n³, and beyond is no less
#: than the interpreter's in an ordinary run.
LOCKSTEP_UP_TO = 60

# Newton steps.
#: Up to this n, dense work on the Hessian costs less than the interpreter does. So a sparse or
#: differenced Hessian is formed as a dense one, solved accurately, and inverted at the end.
DENSE_HESSIAN_UP_TO = 60
#: Up to this n, an indefinite dense Hessian is decomposed into eigenvectors.
EIGENVECTORS_UP_TO = 300
#: Up to this half-width, a banded factorisation beats a general sparse one.
BANDED_UP_TO = 60
#: Beyond this n, a sparse Hessian with wide bands is factorised only if conjugate gradients fail.
SPARSE_FACTORS_UP_TO = 10_000

# Constraints.
#: Up to this n, and this many entries of the Jacobian, SQP is quicker than inner solves.
SQP_UP_TO, SQP_ENTRIES_UP_TO = 500, 2e7
#: That n for sparse linear constraints, which are often degenerate and suit sparse factors.
SPARSE_SQP_UP_TO = 120
#: Up to this many variables and constraints together, and this many entries of the Jacobian, even a
#: full fill-in leaves the factors of the penalty's Hessian cheap.
PENALTY_FACTORS_UP_TO, PENALTY_ENTRIES_UP_TO = 2000, 100_000
#: Up to this many linear equations are factorised, to become a projection.
AFFINE_ROWS_UP_TO = 500
#: Up to this n, finite differences can keep to a general set. They need a dense matrix for that.
CHORDS_UP_TO = 1000

# Arithmetic and storage.
#: Up to this length a call costs more than its arithmetic, and those of BLAS cost the least.
SHORT_VECTOR_UP_TO = 1000
#: OpenBLAS works in one thread on vectors up to the first length, and matrices up to the second n.
UNTHREADED_VECTOR_UP_TO, UNTHREADED_MATRIX_UP_TO = 10_000, 60
#: Up to this n a pickled `hess_inv` is stored as a full matrix, which takes 4 MB there.
PICKLED_IN_FULL_UP_TO = 500
