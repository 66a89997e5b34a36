"""Teaching numba to read bundles and their members, through its public extension interface.

A bundle is a group of named arrays. Its *table* is a list of integers that gives each array's
address and shape. In machine code, a bundle is the address of its table and the number of a member.
Reading one of its fields builds a numba array from the entries in the table.
"""

from functools import cache, reduce
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

from twin.compiling.arrays import ArraySpec, Bundle, Member

INT64 = ir.IntType(64)

# The positions of the two parts of a bundle in machine code
_BUNDLE_TABLE = 0
_BUNDLE_MEMBER = 1

# The positions of one array's entries in the table, as `Bundle._table_entries` writes them
_ENTRY_ADDRESS = 0
_ENTRY_MEMBER_BYTES = 1  # from one member's row to the next
_ENTRY_SHAPE = 2  # the length of the first axis, which those of the other axes follow

# The positions in numba's structure for an array. The first two, for its owner, are left empty.
_ARRAY_COUNT = 2
_ARRAY_ITEM_SIZE = 3
_ARRAY_DATA = 4
_ARRAY_SHAPE = 5
_ARRAY_STRIDES = 6


class BundleType(types.Type):
    """The type of a bundle, or of one member of it."""

    def __init__(self, bundle_class: type[Bundle], is_one_member: bool) -> None:
        self.bundle_class = bundle_class
        self.is_one_member = is_one_member
        name = f"{bundle_class.__module__}.{bundle_class.__name__}"
        super().__init__(f"member of {name}" if is_one_member else name)

    def selects_a_row_of(self, spec: ArraySpec) -> bool:
        """Say whether reading this array gives one member's row, and not the whole array."""
        return self.is_one_member and spec.by_member

    def field_type(self, name: str) -> types.Type:
        """Give numba's type for a field: an inner bundle, an array, or a single element."""
        spec = self.bundle_class.fields()[name]
        if not isinstance(spec, ArraySpec):
            return BundleType(spec, self.is_one_member)
        element = numba.from_dtype(spec.dtype)
        dimensions = len(spec.axes) - self.selects_a_row_of(spec)
        if dimensions == 0:
            return element
        return types.Array(element, dimensions, "C")


@cache
def type_of_class(cls: type[Bundle] | type[Member]) -> BundleType:
    """Give numba's type for a class's instances.

    For a `Member` class, also let compiled code make one by calling `cls(bundle, member)`.
    """
    if issubclass(cls, Bundle):
        return BundleType(cls, is_one_member=False)
    whole = BundleType(cls.bundle_class, is_one_member=False)
    one_member = BundleType(cls.bundle_class, is_one_member=True)

    @type_callable(cls)
    def type_the_constructor(context: Any) -> Any:
        return lambda bundle, member: one_member(whole, types.int64)

    @lower_builtin(cls, whole, types.int64)
    def construct(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bundle, member = arguments
        return builder.insert_value(bundle, member, _BUNDLE_MEMBER)

    return one_member


@register_model(BundleType)
class BundleModel(models.StructModel):
    """How a bundle is stored in machine code."""

    def __init__(self, manager: Any, bundle_type: BundleType) -> None:
        fields = [("table", types.CPointer(types.int64)), ("member", types.int64)]
        super().__init__(manager, bundle_type, fields)


@unbox(BundleType)
def _from_python(bundle_type: BundleType, instance: Any, unboxer: Any) -> NativeValue:
    """Write the LLVM code that turns a Python bundle or member into its form in machine code."""
    python = unboxer.pyapi
    builder = unboxer.builder
    numbers = []
    for name in ("address", "member"):
        attribute = python.object_getattr_string(instance, name)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, attribute)):
            builder.ret(python.get_null_object())  # which passes Python's exception on
        numbers.append(unboxer.unbox(types.int64, attribute).value)
        python.decref(attribute)
    address, member = numbers
    table = builder.inttoptr(address, INT64.as_pointer())
    return NativeValue(cgutils.make_anonymous_struct(builder, [table, member]))


@infer_getattr
class BundleAttributes(AttributeTemplate):
    """Tells numba the type of `bundle.name`."""

    key = BundleType

    def generic_resolve(self, bundle_type: BundleType, name: str) -> types.Type | None:
        if name in bundle_type.bundle_class.fields():
            return bundle_type.field_type(name)
        return None


@lower_getattr_generic(BundleType)
def _read_field(context: Any, builder: Any, bundle_type: BundleType, bundle: Any, name: str) -> Any:
    """Write the LLVM code for `bundle.name`. LLVM's `gep` adds an offset to a pointer."""
    spec = bundle_type.bundle_class.fields()[name]
    field_type = bundle_type.field_type(name)
    table = builder.extract_value(bundle, _BUNDLE_TABLE)
    entries = builder.gep(table, [INT64(_first_entry(bundle_type.bundle_class, name))])
    if not isinstance(spec, ArraySpec):  # an inner bundle, whose table is part of this one
        return builder.insert_value(bundle, entries, _BUNDLE_TABLE)

    data = _load_entry(builder, entries, _ENTRY_ADDRESS, ir.IntType(8).as_pointer())
    axes = range(len(spec.axes))
    if bundle_type.selects_a_row_of(spec):
        member = builder.extract_value(bundle, _BUNDLE_MEMBER)
        member_bytes = _load_entry(builder, entries, _ENTRY_MEMBER_BYTES, INT64)
        data = builder.gep(data, [builder.mul(member, member_bytes)])
        axes = axes[1:]
    if not axes:  # a single number or record for the member
        pointer = builder.bitcast(data, context.get_data_type(field_type).as_pointer())
        return context.unpack_value(builder, field_type, pointer)

    shape = [_load_entry(builder, entries, _ENTRY_SHAPE + axis, INT64) for axis in axes]
    strides = [INT64(spec.dtype.itemsize)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.get_value_type(field_type)(None)
    array = builder.insert_value(array, reduce(builder.mul, shape), _ARRAY_COUNT)
    array = builder.insert_value(array, INT64(spec.dtype.itemsize), _ARRAY_ITEM_SIZE)
    typed_data = builder.bitcast(data, array.type.elements[_ARRAY_DATA])
    array = builder.insert_value(array, typed_data, _ARRAY_DATA)
    for axis, (length, stride) in enumerate(zip(shape, strides)):
        array = builder.insert_value(array, length, [_ARRAY_SHAPE, axis])
        array = builder.insert_value(array, stride, [_ARRAY_STRIDES, axis])
    return array


def _load_entry(builder: Any, entries: Any, place: int, kind: ir.Type) -> Any:
    """Write the LLVM code that loads `entries[place]` as a value of the type `kind`."""
    pointer = builder.gep(entries, [INT64(place)])
    entry = builder.load(builder.bitcast(pointer, kind.as_pointer()))
    # A table never changes, so LLVM may keep an entry in a register across writes to the arrays.
    entry.set_metadata("invariant.load", builder.module.add_metadata([]))
    return entry


def _first_entry(bundle_class: type[Bundle], name: str) -> int:
    """Give the position in a bundle's table at which a field's entries start."""
    fields = bundle_class.fields()
    before = list(fields)[: list(fields).index(name)]
    return sum(_count_entries(fields[other]) for other in before)


def _count_entries(spec: Any) -> int:
    """Count the entries in the table for an `ArraySpec`, or for the class of an inner bundle."""
    if isinstance(spec, ArraySpec):
        return spec.table_entries
    return sum(_count_entries(inner) for inner in spec.fields().values())
