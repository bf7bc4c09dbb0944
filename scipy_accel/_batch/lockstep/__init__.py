"""Many small fits in shared arrays.

The last axis of every array counts the runs, so that each operation has a long, contiguous loop.
A point has the shape (n, k), and a matrix (n, n, k).
"""
