"""The drivers of a job. Each sends a job's work to its workers in a different way."""
