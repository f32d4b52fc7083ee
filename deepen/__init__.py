"""Deepen's Python interface: models, `solve`, `minimize`, a service client, and plug-ins."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from deepen import theory
    from deepen.batches import Batch
    from deepen.client import Client
    from deepen.errors import DeepenError, DeepenWarning
    from deepen.exporting import write
    from deepen.minimizing import minimize
    from deepen.modelling.expression import Expression
    from deepen.modelling.functions import alldiff
    from deepen.modelling.lists import accumulate, list_of, place_of
    from deepen.modelling.model import Model
    from deepen.modelling.resources import cumulative, no_overlap
    from deepen.plugin import function
    from deepen.results import Improvement, Incumbent, Job, Profile
    from deepen.solving import solve
    from deepen.solving_many import solve_many

__version__ = "0.1.0"
__all__ = [
    "Batch",
    "Client",
    "DeepenError",
    "DeepenWarning",
    "Expression",
    "Improvement",
    "Incumbent",
    "Job",
    "Model",
    "Profile",
    "accumulate",
    "alldiff",
    "cumulative",
    "function",
    "list_of",
    "minimize",
    "no_overlap",
    "place_of",
    "solve",
    "solve_many",
    "theory",
    "write",
]

_MODULE_OF = {
    "Batch": "batches",
    "Client": "client",
    "DeepenError": "errors",
    "DeepenWarning": "errors",
    "Expression": "modelling.expression",
    "Model": "modelling.model",
    "accumulate": "modelling.lists",
    "alldiff": "modelling.functions",
    "cumulative": "modelling.resources",
    "function": "plugin",
    "list_of": "modelling.lists",
    "minimize": "minimizing",
    "no_overlap": "modelling.resources",
    "place_of": "modelling.lists",
    "solve": "solving",
    "solve_many": "solving_many",
    "write": "exporting",
}


def __getattr__(name: str) -> Any:
    # Names load on first use, so that a worker that imports a plug-in loads no HTTP library.
    if name not in __all__:
        raise AttributeError(f"module 'deepen' has no attribute {name!r}")
    if name == "theory":
        return import_module("deepen.theory")
    return getattr(import_module(f"deepen.{_MODULE_OF.get(name, 'results')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
