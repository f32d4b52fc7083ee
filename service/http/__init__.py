"""The HTTP interface: routes, guards, errors and metrics around a `Coordinator`."""

from service.http.app import create_app

__all__ = ["create_app"]
