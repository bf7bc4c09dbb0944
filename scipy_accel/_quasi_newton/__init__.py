"""The quasi-Newton descent step and its models of the curvature."""
