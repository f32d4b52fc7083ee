"""The search for problems with `no_overlap` or `cumulative`. It orders tasks, and derives times."""
