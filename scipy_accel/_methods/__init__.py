"""One algorithm a file, each an endless generator of iterates."""
