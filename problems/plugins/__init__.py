"""Users' own functions, which the operator names at start-up and expressions may call."""

from __future__ import annotations

import contextlib
import importlib
import importlib.util
import inspect
import sys
import threading
from array import array
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import ModuleType

from problems.errors import ProblemError
from problems.expressions.graph import Shapes
from problems.plugins.calls import Plugin
from problems.spelling import canonical

__all__ = [
    "Shapes", "address", "attempt", "call", "check_arity", "exists", "forget_values", "is_native",
    "load", "load_and_attempt", "names", "outputs", "sources", "split", "take_failures", "warm_up",
]  # fmt: skip

_plugins: dict[str, Plugin] = {}
_files: dict[Path, ModuleType] = {}
_sources: dict[str, None] = {}
_loading = threading.RLock()


def load(modules: Iterable[str]) -> list[str]:
    """Import modules, by name or path, and give the names of the functions that they mark."""
    loaded: dict[str, None] = {}
    with _loading, _writing_no_bytecode():
        for source in modules:
            marked = [
                member
                for member in vars(_import(source)).values()
                if isinstance(inspect.getattr_static(member, "__deepen_function__", None), dict)
            ]
            if not marked:
                hint = "Put @deepen.function above each function that expressions may call."
                raise ProblemError(f"{source} marks no function", "plugin", hint=hint)
            for member in marked:
                plugin = Plugin(member, **member.__deepen_function__)
                if _plugins.setdefault(canonical(plugin.name), plugin).origin != plugin.origin:
                    reason = f"{source} marks a second function named {plugin.name}"
                    raise ProblemError(reason, "plugin", hint="Give one another name='...'.")
                loaded[plugin.name] = None
            _sources[str(_path_of(source)) if _path_of(source).is_file() else source] = None
    return list(loaded)


def split(name: str) -> tuple[str, int]:
    """A graph names each output of a function that has several, as in `simulate[2]`."""
    function, _, output = name.partition("[")
    return function, int(output[:-1] or 0)


def names() -> list[str]:
    return sorted(_plugins)


def exists(name: str) -> bool:
    return name in _plugins


def check_arity(name: str, count: int) -> None:
    signature = _named(name).signature
    try:
        signature.bind(*range(count))
    except TypeError:
        raise ProblemError(
            f"{name} cannot take {count} argument{'s' * (count != 1)}",
            hint=f"It is {name}({', '.join(signature.parameters)}).",
        ) from None


def call(name: str, shapes: Shapes, arguments: Sequence[float]) -> float:
    """The function's value on flattened arguments; NaN if one is NaN or the function raises."""
    function, output = split(name)
    return _named(function).values(shapes, array("d", arguments).tobytes())[output]


def outputs(name: str) -> int | None:
    """How many it has; None if its value is one number."""
    return _named(name).outputs


def sources() -> list[str]:
    """What `load` has been given, so that another process can load the same."""
    return list(_sources)


def attempt(
    name: str, shapes: Shapes, packed: bytes, native: bool
) -> tuple[tuple[float, ...], str]:
    """Every output, and what went wrong. It is called even if its values are remembered."""
    return _named(name).attempt(shapes, packed, native)


def load_and_attempt(
    modules: Sequence[str], name: str, shapes: Shapes, packed: bytes | None, native: bool
) -> tuple[tuple[float, ...], str] | None:
    """`attempt` for a new process. Without arguments, it only gets ready."""
    if not exists(name):
        load(modules)
    native = native and is_native(name, shapes)
    return None if packed is None else attempt(name, shapes, packed, native)


def address(name: str, shapes: Shapes) -> int:
    """`call` for machine code: a C function `double (const double *)` that needs no GIL held."""
    function, output = split(name)
    return _named(function).entry(shapes, output).address


def is_native(name: str, shapes: Shapes) -> bool:
    """Whether numba compiled it. If not, each call from machine code goes through Python."""
    return _named(split(name)[0]).entry(shapes).native


def warm_up() -> None:
    """Compile each function for plain numbers now, so that no job has to wait for it."""
    for plugin in list(_plugins.values()):
        parameters = plugin.signature.parameters.values()
        plugin.entry(((),) * sum(p.default is p.empty for p in parameters))


def forget_values() -> None:
    """Drop the remembered values, since a program that a function runs may have changed."""
    for plugin in list(_plugins.values()):
        plugin.forget_values()


def take_failures() -> list[str]:
    """A message for each function that has raised in this process since this was last asked."""
    return [message for plugin in list(_plugins.values()) if (message := plugin.take_failure())]


@contextlib.contextmanager
def _writing_no_bytecode() -> Iterator[None]:
    """Python trusts bytecode whose source has the same length and the same time, to a second.

    So it would miss an edit such as 1.5 for 2.5, if a program makes that edit quickly.
    """
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


def _named(name: str) -> Plugin:
    if name not in _plugins:
        hint = "Start the service, and each node, with the same --plugin."
        raise ProblemError(f"no plug-in function is named {name}", hint=hint)
    return _plugins[name]


def _is_path(source: str) -> bool:
    return source.lower().endswith(".py") or "/" in source


def _path_of(source: str) -> Path:
    return Path(source if _is_path(source) else f"{source}.py").expanduser().resolve()


def _import(source: str) -> ModuleType:
    path = _path_of(source)
    if _is_path(source) and not path.is_file():
        raise ProblemError(f"there is no file {source}", "plugin", hint="Check the path.")
    # Last on the path, so that a user's own problems.py or service.py hides nothing of ours.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        return _import_file(path) if path.is_file() else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise ProblemError(
            f"{source} cannot be imported: {type(error).__name__}: {error}",
            "plugin",
            hint="Give the name of a module or the path of a .py file that Python can import.",
        ) from error


def _import_file(path: Path) -> ModuleType:
    if path not in _files:
        name = f"deepen_plugin_{len(_files)}_{path.stem.replace('.', '_')}"
        spec = importlib.util.spec_from_file_location(name, path)
        if spec is None or spec.loader is None:
            raise ImportError("its name must end in .py")
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        # From the source, since bytecode that another program has left may be stale.
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
        _files[path] = module
    return _files[path]
