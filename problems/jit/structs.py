"""Records that Python and kernels share."""

from __future__ import annotations

import array
import ctypes
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox
from numba.extending import lower_getattr_generic as lower_get
from numba.extending import lower_setattr_generic as lower_set
from numba.np.arrayobj import populate_array


class _StructType(types.Type):
    """The numba type of one subclass of `Struct`."""

    def __init__(self, name: str, fields: tuple[tuple[str, types.Type], ...]) -> None:
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.fields

    def find(self, attribute: str) -> tuple[int, types.Type]:
        """Return the index and the numba type of the field with this name."""
        return next((i, kind) for i, (name, kind) in enumerate(self.fields) if name == attribute)


_WORD = ir.IntType(64)
_SLOT = 3  # words for each field: a number, or an address and up to two lengths
# By the name with which a field of a struct, or an argument of a kernel, is annotated.
NUMBA_TYPES = {
    "int": types.int64,
    "bool": types.boolean,
    "float": types.float64,
    "Floats": types.float64[::1],
    "Ints": types.int64[::1],
    "Indices": types.uint32[::1],
    "Int32s": types.int32[::1],
    "Int8s": types.int8[::1],
    "Bytes": types.uint8[::1],
    "Matrix": types.float64[:, ::1],
}


class Struct:
    """A record that Python and kernels share, and that kernels pass around as one pointer.

    A named tuple of arrays would be copied at every call, and its numbers could not be assigned.
    Annotate fields as `int`, `bool`, `float`, an array type of `kernels`, or another struct.
    Kernels may assign numeric fields, which start at zero. Only Python may assign other fields.
    """

    _numba_type_: ClassVar[_StructType]
    _setters: ClassVar[dict[str, Any]]  # each field's, since a small job sets hundreds of fields

    def __init_subclass__(cls) -> None:
        fields = tuple((name, NUMBA_TYPES[kind]) for name, kind in cls.__annotations__.items())
        cls._numba_type_ = NUMBA_TYPES[cls.__name__] = _StructType(cls.__name__, fields)
        for index, (name, kind) in enumerate(fields):
            setattr(cls, name, _field(name, _SLOT * index, kind))
        cls._setters = {name: getattr(cls, name).fset for name, _ in fields}

    def __init__(self, **fields: Any) -> None:
        self._words = array.array("q", bytes(8 * _SLOT * len(self._numba_type_.fields)))
        self._reals = memoryview(self._words).cast("B").cast("d")
        self._address = self._words.buffer_info()[0]
        self._held: dict[str, Any] = {}  # keeps alive what the words point to
        setters = self._setters
        for name, value in fields.items():
            setters[name](self, value)


def _field(name: str, offset: int, kind: types.Type) -> property:
    """Return the property through which Python reads and writes one field of a struct."""
    # Comparing numba's types is slow, so the comparisons are made once for each field.
    dtype = np.dtype(kind.dtype.name) if isinstance(kind, types.Array) else None
    real, integer, boolean = (kind == each for each in (types.float64, types.int64, types.boolean))
    contiguous = np.ascontiguousarray
    address_of, first_byte = ctypes.addressof, ctypes.c_char.from_buffer

    def read(self: Struct) -> Any:
        if real:
            return self._reals[offset]
        if integer:
            return self._words[offset]
        return bool(self._words[offset]) if boolean else self._held[name]

    def write_array(self: Struct, value: Any) -> None:
        held = self._held[name] = contiguous(value, dtype)
        words, shape = self._words, held.shape
        try:  # four times as fast as `held.ctypes.data`
            words[offset] = address_of(first_byte(held))  # type: ignore[arg-type]
        except (TypeError, ValueError):  # the array is read-only or empty
            words[offset] = held.ctypes.data
        words[offset + 1], words[offset + 2] = shape[0], shape[-1]

    def write(self: Struct, value: Any) -> None:
        if real:
            self._reals[offset] = float(value)
        elif integer or boolean:
            self._words[offset] = int(value)
        else:
            self._held[name], self._words[offset] = value, value._address

    return property(read, write if dtype is None else write_array)


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_StructType)
def _unbox(kind: _StructType, instance: ir.Value, c: Any) -> NativeValue:
    number = c.pyapi.object_getattr_string(instance, "_address")
    address = c.pyapi.long_as_longlong(number)
    c.pyapi.decref(number)
    return NativeValue(c.builder.inttoptr(address, _WORD.as_pointer()))


@infer_getattr
class _StructAttributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: Any, attribute: str) -> Any:  # type: ignore[override]
        return dict(struct.fields).get(attribute)


@lower_get(_StructType)
def _get(context: Any, builder: Any, struct: _StructType, words: ir.Value, attribute: str) -> Any:
    """Emit the code with which a kernel reads a field."""
    index, kind = struct.find(attribute)

    def load(word: int, as_type: ir.Type) -> ir.Value:
        address = builder.gep(words, [_WORD(_SLOT * index + word)])
        value = builder.load(builder.bitcast(address, as_type.as_pointer()))
        if isinstance(kind, types.Array | _StructType):
            # No kernel assigns such fields, so LLVM may keep them in registers across stores.
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if kind == types.boolean:
        return builder.icmp_unsigned("!=", load(0, _WORD), _WORD(0))
    if not isinstance(kind, types.Array):
        return load(0, context.get_value_type(kind))
    item = context.get_data_type(kind.dtype)
    size = _WORD(context.get_abi_sizeof(item))
    shape = [load(1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [size] if kind.ndim == 1 else [builder.mul(size, shape[1]), size]
    view = context.make_array(kind)(context, builder)
    data = load(0, item.as_pointer())
    populate_array(view, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return view._getvalue()


@lower_set(_StructType)
def _set(context: Any, builder: Any, signature: Any, args: Any, attribute: str) -> None:
    """Emit the code with which a kernel assigns a numeric field."""
    index, kind = signature.args[0].find(attribute)
    if isinstance(kind, types.Array | _StructType):
        raise TypeError(f"a kernel may not assign the field {attribute}")
    value = context.cast(builder, args[1], signature.args[1], kind)
    if kind == types.boolean:
        value = builder.zext(value, _WORD)
    address = builder.gep(args[0], [_WORD(_SLOT * index)])
    builder.store(value, builder.bitcast(address, value.type.as_pointer()))
