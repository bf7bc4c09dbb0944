"""Many runs that share each call of a vectorised objective."""
