"""Which run comes next. Pure: no Ray, numba, HTTP or clock."""
