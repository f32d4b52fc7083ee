"""The readers of all problem formats. Problems are read through the module `reading`."""
