"""The search for problems with `no_overlap` or `cumulative`, which orders tasks and derives times."""
