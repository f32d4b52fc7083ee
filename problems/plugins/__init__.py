"""Plug-ins: users' own functions, which are loaded at start-up and which expressions may call."""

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
from problems.plugins import namesakes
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
    """Import modules by name or path, and return the names of their `@deepen.function`s."""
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
                    raise ProblemError(reason, "plugin", hint="Rename one with name='...'.")
                loaded[plugin.name] = None
            _sources[str(_path_of(source)) if _path_of(source).is_file() else source] = None
    return list(loaded)


def split(name: str) -> tuple[str, int]:
    """Return the function's name and the output's index, from a name such as `simulate[2]`.

    A graph uses such names for a function with several outputs. A plain name has index 0.
    """
    function, _, output = name.partition("[")
    return function, int(output[:-1] or 0)


def names() -> list[str]:
    return sorted(_plugins)


def exists(name: str) -> bool:
    return name in _plugins


def check_arity(name: str, count: int) -> None:
    """Raise `ProblemError` unless the function can take `count` arguments."""
    signature = _named(name).signature
    try:
        signature.bind(*range(count))
    except TypeError:
        raise ProblemError(
            f"{name} cannot take {count} argument{'s' * (count != 1)}",
            hint=f"It is {name}({', '.join(signature.parameters)}).",
        ) from None


def call(name: str, shapes: Shapes, arguments: Sequence[float]) -> float:
    """Return the function's value at the flattened arguments.

    The value is NaN if an argument is not finite, or if the function raises.
    """
    function, output = split(name)
    return _named(function).values(shapes, array("d", arguments).tobytes())[output]


def outputs(name: str) -> int | None:
    """Return the function's number of outputs, or None if it returns a single number."""
    return _named(name).outputs


def sources() -> list[str]:
    """Return the modules that `load` has imported, so that another process can load them too."""
    return list(_sources)


def attempt(
    name: str, shapes: Shapes, packed: bytes, native: bool
) -> tuple[tuple[float, ...], str]:
    """Call the function even if its result is cached, and return its outputs and error message.

    `packed` holds the arguments as doubles. The message is empty if there was no error.
    """
    return _named(name).attempt(shapes, packed, native)


def load_and_attempt(
    modules: Sequence[str], name: str, shapes: Shapes, packed: bytes | None, native: bool
) -> tuple[tuple[float, ...], str] | None:
    """Load the modules if necessary, and return the result of `attempt`.

    This is for a new process. If `packed` is None, only prepare the function, and return None.
    """
    if not exists(name):
        load(modules)
    native = native and is_native(name, shapes)
    return None if packed is None else attempt(name, shapes, packed, native)


def address(name: str, shapes: Shapes) -> int:
    """Return the address of a C function `double (const double *)` that does what `call` does.

    Machine code may call that function without holding the GIL.
    """
    function, output = split(name)
    return _named(function).entry(shapes, output).address


def is_native(name: str, shapes: Shapes) -> bool:
    """Return whether numba compiled the function. If not, machine code calls it through Python."""
    return _named(split(name)[0]).entry(shapes).native


def warm_up() -> None:
    """Compile each function for scalar arguments now, so that no job has to wait for that."""
    for plugin in list(_plugins.values()):
        parameters = plugin.signature.parameters.values()
        plugin.entry(((),) * sum(p.default is p.empty for p in parameters))


def forget_values() -> None:
    """Clear the cached results, since a program that a function runs may have changed."""
    for plugin in list(_plugins.values()):
        plugin.forget_values()


def take_failures() -> list[str]:
    """Return a message for each function that has raised in this process since the last call."""
    return [message for plugin in list(_plugins.values()) if (message := plugin.take_failure())]


@contextlib.contextmanager
def _writing_no_bytecode() -> Iterator[None]:
    """Stop Python from writing bytecode files inside this block.

    Python reuses bytecode if the source has the same length and, to a second, the same time. It
    would therefore miss a quick edit by a program, such as a change from 2.5 to 1.5.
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
    namesakes.redirect_imports()
    # The folder goes last, so that a user's file cannot hide a library that Deepen imports later.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        if path.is_file():
            return _import_file(path)
        return importlib.import_module(namesakes.as_user_means(source))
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
        # Compile the source, since bytecode that another program has left may be out of date.
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
        _files[path] = module
    return _files[path]
