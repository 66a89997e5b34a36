"""Teaching numba to read bundles and their members, through its public extension interface.

In machine code, a bundle is the address of its table and the number of a member. Reading one of
its fields loads that array's address and shape from the table. See `Bundle._table_entries`.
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


class BundleType(types.Type):
    """The type of a bundle, or of one member of it."""

    def __init__(self, bundle_class: type[Bundle], is_one_member: bool) -> None:
        self.bundle_class = bundle_class
        self.is_one_member = is_one_member
        name = f"{bundle_class.__module__}.{bundle_class.__name__}"
        super().__init__(f"member of {name}" if is_one_member else name)

    def selects_a_row_of(self, spec: ArraySpec) -> bool:
        return self.is_one_member and spec.by_member

    def field_type(self, name: str) -> types.Type:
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
    """Give the type of a class's instances. Compiled code can then also make its members."""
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
        return builder.insert_value(bundle, member, 1)

    return one_member


@register_model(BundleType)
class BundleModel(models.StructModel):
    def __init__(self, manager: Any, bundle_type: BundleType) -> None:
        fields = [("table", types.CPointer(types.int64)), ("member", types.int64)]
        super().__init__(manager, bundle_type, fields)


@unbox(BundleType)
def _from_python(bundle_type: BundleType, instance: Any, unboxer: Any) -> NativeValue:
    python, builder = unboxer.pyapi, unboxer.builder
    numbers = []
    for name in ("address", "member"):
        attribute = python.object_getattr_string(instance, name)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, attribute)):
            builder.ret(python.get_null_object())  # which passes Python's exception on
        numbers.append(unboxer.unbox(types.int64, attribute).value)
        python.decref(attribute)
    table = builder.inttoptr(numbers[0], INT64.as_pointer())
    return NativeValue(cgutils.make_anonymous_struct(builder, [table, numbers[1]]))


@infer_getattr
class BundleAttributes(AttributeTemplate):
    key = BundleType

    def generic_resolve(self, bundle_type: BundleType, name: str) -> types.Type | None:
        if name in bundle_type.bundle_class.fields():
            return bundle_type.field_type(name)
        return None


@lower_getattr_generic(BundleType)
def _read_field(context: Any, builder: Any, bundle_type: BundleType, bundle: Any, name: str) -> Any:
    spec = bundle_type.bundle_class.fields()[name]
    field_type = bundle_type.field_type(name)
    table = builder.extract_value(bundle, 0)
    entries = builder.gep(table, [INT64(_first_entry(bundle_type.bundle_class, name))])
    if not isinstance(spec, ArraySpec):
        return builder.insert_value(bundle, entries, 0)

    data = _load_entry(builder, entries, 0, ir.IntType(8).as_pointer())
    axes = range(len(spec.axes))
    if bundle_type.selects_a_row_of(spec):
        member = builder.extract_value(bundle, 1)
        data = builder.gep(data, [builder.mul(member, _load_entry(builder, entries, 1, INT64))])
        axes = axes[1:]
    if not axes:
        pointer = builder.bitcast(data, context.get_data_type(field_type).as_pointer())
        return context.unpack_value(builder, field_type, pointer)

    shape = [_load_entry(builder, entries, 2 + axis, INT64) for axis in axes]
    strides = [INT64(spec.dtype.itemsize)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    # numba's array is (meminfo, parent, count, item size, data, shape, strides). Nothing owns it.
    array = context.get_value_type(field_type)(None)
    array = builder.insert_value(array, reduce(builder.mul, shape), 2)
    array = builder.insert_value(array, INT64(spec.dtype.itemsize), 3)
    array = builder.insert_value(array, builder.bitcast(data, array.type.elements[4]), 4)
    for axis, (length, stride) in enumerate(zip(shape, strides)):
        array = builder.insert_value(array, length, [5, axis])
        array = builder.insert_value(array, stride, [6, axis])
    return array


def _load_entry(builder: Any, entries: Any, place: int, kind: ir.Type) -> Any:
    pointer = builder.gep(entries, [INT64(place)])
    entry = builder.load(builder.bitcast(pointer, kind.as_pointer()))
    # A table never changes, so LLVM may keep an entry in a register across writes to the arrays.
    entry.set_metadata("invariant.load", builder.module.add_metadata([]))
    return entry


def _first_entry(bundle_class: type[Bundle], name: str) -> int:
    fields = bundle_class.fields()
    before = list(fields)[: list(fields).index(name)]
    return sum(_count_entries(fields[other]) for other in before)


def _count_entries(spec: Any) -> int:
    if isinstance(spec, ArraySpec):
        return spec.table_entries
    return sum(_count_entries(inner) for inner in spec.fields().values())
