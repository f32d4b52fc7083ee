"""The entry point of the `deepen` command, whose code is in `service.cli`."""

from __future__ import annotations

from importlib import import_module

from deepen import packages


def main() -> int:
    """Run the command, and return its exit status."""
    packages.claim()
    return import_module("service.cli").command()


if __name__ == "__main__":
    raise SystemExit(main())
