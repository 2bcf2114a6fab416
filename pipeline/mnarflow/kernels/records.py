"""A model's arrays as kernels take them, by address; and kernels that call each other by address.

A model is a named tuple of some ninety arrays. Numba would copy them all into each call, and would
compile a likelihood again into each function that calls it. A `Record` is one pointer, with the
tuple's fields. A `Routine` is compiled once, and the sampler calls whichever it is given.
"""

import ctypes
import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

from mnarflow.core.types import Ints
from mnarflow.kernels.jit import c_function

_extending: Any = extending
_WORD = ir.IntType(64)
_CALL = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)


class _Reference(types.Type):
    """The type of a record. `fields` has each one's type, and its place in the record's words."""

    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields
        super().__init__(f"{name}_{hashlib.sha256(str(fields).encode()).hexdigest()[:8]}")


@cache
def _reference(title: str, names: tuple[str, ...], kinds: tuple[Any, ...]) -> _Reference:
    fields, place = {}, 0
    for name, kind in zip(names, kinds, strict=True):
        fields[name] = kind, place
        place += 1 + (kind.ndim if isinstance(kind, types.Array) else 0)
    return _Reference(title, fields)


@cache
def _array(dtype: Any, dimensions: int) -> Any:
    return types.Array(numba.from_dtype(dtype), dimensions, "C")


class Record:
    """Holds a named tuple of numbers, arrays and further tuples or records, which it keeps alive.

    A number takes one word, a tuple takes its address, and an array its address and its shape. A
    field may be None, and what a function does only if that argument is not None is not compiled.
    """

    address: int
    _numba_type_: _Reference

    def __init__(self, fields: Any) -> None:
        self._fields, self._held = fields, []
        words: list[Any] = []
        kinds: list[Any] = []
        for name, field in fields._asdict().items():
            if isinstance(field, tuple):
                field = Record(field)
            self._held.append(field)
            if isinstance(field, Record):
                words.append(field.address)
                kinds.append(field._numba_type_)
            elif isinstance(field, np.ndarray):
                if not field.flags.c_contiguous:
                    raise ValueError(f"{type(fields).__name__}.{name} is not contiguous")
                words += [field.ctypes.data, *field.shape]
                kinds.append(_array(field.dtype, field.ndim))
            elif field is None:
                words.append(0)
                kinds.append(types.none)
            elif isinstance(field, float):
                words.append(np.float64(field).view(np.int64))
                kinds.append(types.float64)
            else:
                words.append(field.__index__())
                kinds.append(types.int64)
        self._words = np.array(words, np.int64)
        self.address = self._words.ctypes.data
        self._numba_type_ = _reference(type(fields).__name__, fields._fields, tuple(kinds))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fields, name)

    def __reduce__(self) -> Any:
        raise TypeError("a record holds addresses, which mean nothing in a copy")


class Routine:
    """A compiled `function` of one record, which returns a number. It releases the interpreter."""

    def __init__(self, function: Callable[[Any], float], fields: Any) -> None:
        self._record = fields if isinstance(fields, Record) else Record(fields)
        compiled = c_function(function, types.float64(self._record._numba_type_))
        self.addresses = compiled.address, self._record.address
        self._call = _CALL(compiled.address)

    def __call__(self) -> float:
        return self._call(self._record.address)


def addresses_of(routines: Sequence[Routine]) -> Ints:
    """(routine, 2), for `call`. The caller must keep the routines while it uses these."""
    return np.array([routine.addresses for routine in routines], np.int64).reshape(-1, 2)


@_extending.intrinsic
def call(_context: Any, function: Any, record: Any) -> Any:
    """Run the routine that has these two addresses."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [_WORD.as_pointer()])
        pointer = builder.inttoptr(arguments[0], kind.as_pointer())
        return builder.call(pointer, [builder.inttoptr(arguments[1], _WORD.as_pointer())])

    return types.float64(types.int64, types.int64), build


@_extending.register_model(_Reference)
class _ReferenceModel(_extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@_extending.unbox(_Reference)
def _unbox(_kind: _Reference, record: Any, context: Any) -> Any:
    number = context.pyapi.object_getattr_string(record, "address")
    pointer = context.builder.bitcast(context.pyapi.long_as_voidptr(number), _WORD.as_pointer())
    context.pyapi.decref(number)
    return _extending.NativeValue(pointer)


@_extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return kind.fields[name][0] if name in kind.fields else None


@_extending.lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, record: _Reference, words: Any, name: str) -> Any:
    kind, place = record.fields[name]

    def read(offset: int, wanted: Any) -> Any:
        pointer = builder.gep(words, [_WORD(place + offset)])
        word = builder.load(builder.bitcast(pointer, wanted.as_pointer()))
        # The words never change, so a loop need not read them again after each store.
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    shape = [read(1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data, size = read(0, element.as_pointer()), strides[-1]
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()
