"""The data that compilable functions work on: records, and bundles of arrays.

A *record* here is one element of a NumPy structured array. A *bundle* is a group of named arrays.
Both read the same in plain Python and in machine code, and both kinds of code share their memory.

A bundle reaches machine code as the address of a table that says where each of its arrays lies.
numba would otherwise copy every array's description into every call, which is what makes code with
many arrays slow to compile.
"""

import dataclasses
import inspect
import math
import operator
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

MEMBER = "member"  # the name of the first axis of an array that differs between members

if TYPE_CHECKING:
    _Void = Any  # NumPy lets `void` be subclassed, but its type stubs do not
else:
    _Void = np.void


class Record(_Void):
    """One element of a structured array, whose fields are attributes.

    A subclass declares its fields as annotations: `float`, `int`, `bool`, a NumPy type, or
    `Annotated[np.ndarray, dtype]` for a few numbers in a row.
    """

    layout: ClassVar[np.dtype]  # the dtype of an array of these records

    def __init_subclass__(cls) -> None:
        fields = []
        for name, annotation in inspect.get_annotations(cls).items():
            # `Annotated[np.ndarray, dtype]` keeps its dtype in `__metadata__`.
            (kind,) = getattr(annotation, "__metadata__", [annotation])
            fields.append((name, np.dtype(kind)))
            setattr(cls, name, _field_as_attribute(name))
        # The widest fields come first, so that no space is lost to padding.
        fields.sort(key=lambda field: -field[1].alignment)
        cls.layout = np.dtype((cls, np.dtype(fields, align=True)))

    @classmethod
    def table(cls, shape: int | tuple[int, ...], **columns: Any) -> np.ndarray:
        """Make an array of these records. Fields that are not given are zero."""
        table = np.zeros(shape, cls.layout)
        for name, values in columns.items():
            table[name] = values
        return table

    @classmethod
    def field_names(cls) -> tuple[str, ...]:
        return tuple(inspect.get_annotations(cls))


def _field_as_attribute(name: str) -> property:
    def write(record: Any, value: Any) -> None:
        record[name] = value

    return property(operator.itemgetter(name), write)


class ArraySpec(NamedTuple):
    """What one array of a bundle must be."""

    dtype: np.dtype
    axes: tuple[str, ...]  # their names, such as ("member", "day")

    @property
    def by_member(self) -> bool:
        return self.axes[0] == MEMBER

    @property
    def table_entries(self) -> int:
        """Count the numbers that the array takes up in its bundle's table.

        They are its address, the bytes from one member to the next, and the length of each axis.
        """
        return 2 + len(self.axes)


def array_of(kind: type, *axes: str) -> Any:
    """Declare a field of a `Bundle`: an array of numbers or records, with its axes named."""
    dtype = kind.layout if issubclass(kind, Record) else np.dtype(kind)
    return dataclasses.field(metadata={"spec": ArraySpec(dtype, axes)})


@dataclasses.dataclass(frozen=True, eq=False)
class Bundle:
    """Arrays that are passed around together. A field is an `array_of`, or another bundle.

    An array whose first axis is "member" may have a single row, which all members then share.
    """

    # Machine code is handed `address` and `member`, from a whole bundle as from a `Member`.
    member: ClassVar[int] = 0

    @classmethod
    @cache
    def fields(cls) -> dict[str, Any]:
        """Give each field's `ArraySpec`, or its class if it is a bundle itself."""
        fields = dataclasses.fields(cls)
        return {field.name: field.metadata.get("spec", field.type) for field in fields}

    @cached_property
    def address(self) -> int:
        """The address of the table through which machine code finds the arrays."""
        return self._table.ctypes.data

    @cached_property
    def _table(self) -> np.ndarray:
        return np.array(list(self._table_entries()), np.int64)

    def _table_entries(self) -> Iterator[int]:
        """Give the numbers of the table, array by array. `ArraySpec.table_entries` lists them."""
        for name, spec in self.fields().items():
            value = getattr(self, name)
            if not isinstance(spec, ArraySpec):
                yield from value._table_entries()
                continue
            # Machine code trusts the table, so a wrong array must not get into it.
            fits = value.dtype == spec.dtype and value.ndim == len(spec.axes)
            if not (fits and value.flags.c_contiguous):
                raise TypeError(
                    f"{type(self).__name__}.{name} must be a contiguous array of {spec.dtype} by "
                    f"{', '.join(spec.axes)}; it holds {value.dtype} in the shape {value.shape}"
                )
            yield value.ctypes.data
            # The bytes from one member to the next. With 0, every member reads the only row.
            yield 0 if len(value) == 1 else value.itemsize * math.prod(value.shape[1:])
            yield from value.shape

    def __getstate__(self) -> dict[str, Any]:
        """Leave the table out of a copy or a pickle, whose arrays lie elsewhere."""
        return {name: getattr(self, name) for name in self.fields()}

    def copy(self) -> Self:
        """Copy every array."""
        return self.map_arrays(lambda array, _: array.copy())

    def select_members(self, members: slice | np.ndarray) -> Self:
        """Keep only some members. The arrays that all members share are not copied."""

        def select(array: np.ndarray, spec: ArraySpec) -> np.ndarray:
            if spec.by_member and len(array) > 1:
                return array[members]
            return array

        return self.map_arrays(select)

    def map_arrays(self, change: Callable[[np.ndarray, ArraySpec], Any]) -> Self:
        """Make a bundle of the same class, with `change(array, spec)` in place of each array."""
        changed = {}
        for name, spec in self.fields().items():
            value = getattr(self, name)
            if isinstance(spec, ArraySpec):
                changed[name] = change(value, spec)
            else:
                changed[name] = value.map_arrays(change)
        return type(self)(**changed)


class Member:
    """One member of a bundle. It has the bundle's fields, without their axis "member"."""

    bundle_class: ClassVar[type[Bundle]]  # each subclass names the bundle that it is a member of

    def __init__(self, bundle: Bundle, member: int) -> None:
        def row_of(array: np.ndarray, spec: ArraySpec) -> Any:
            if not spec.by_member:
                return array
            return array[member if len(array) > 1 else 0]

        self.bundle = bundle
        self.member = member
        vars(self).update(vars(bundle.map_arrays(row_of)))

    @cached_property
    def address(self) -> int:
        return self.bundle.address
