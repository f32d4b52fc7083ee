"""A job's result in the user's terms: definitions, the sides of constraints, and duals."""
