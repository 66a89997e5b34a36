"""Compiling a kernel with numba, and loading it again. Only this file uses numba's private parts.

Left to itself, numba optimises each function and makes machine code for it, and then does so again
inside each of its callers. Compilable functions call each other about ten deep, so that takes
minutes. Here numba only translates each function into LLVM's language, once. A kernel's functions
are then joined, and optimised together, once.

The private parts are `compile_extra` with its `Flags`, the code libraries that it fills, and the
target context's `call_internal` and `get_executable`. pyproject.toml therefore bounds numba's
version. To raise the bound, run tests/test_compiling.py and tests/chain/test_engines.py.
"""

import inspect
import pickle
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, NamedTuple, cast, get_args

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import cgutils, compiler, serialize
from numba.core.codegen import CodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import lower_builtin, type_callable

from twin.compiling.arrays import Bundle, Member
from twin.compiling.call_graph import (
    callees_of,
    functions_within,
    is_fully_declared,
    is_kernel,
    options_of,
)
from twin.compiling.numba_types import type_of_class

_NUMBER_TYPES = {int: types.int64, float: types.float64, bool: types.boolean}


class _Unoptimised(CodeLibrary):
    """A numba code library that stores one function's LLVM modules, and compiles nothing."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.modules: list[Any] = []
        self.numba_libraries: list[Any] = []  # numba's own code, for the likes of `min`
        self.callees: list[_Unoptimised] = []  # the libraries of the functions that it calls

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(llvm.parse_assembly(cgutils.normalize_ir_text(str(module))))

    def add_linking_library(self, library: Any) -> None:
        self.numba_libraries.append(library)

    # The base class demands these methods, but they are never called.
    finalize = get_function = get_llvm_str = get_asm_str = None


class _Translation(NamedTuple):
    """One function in LLVM's language, for one list of argument types."""

    signature: Any  # numba's types of the arguments and the result
    descriptor: Any  # the function's names in LLVM
    environment: Any  # the Python objects that its entry from Python needs
    library: _Unoptimised


@global_compiler_lock
def compile_kernel(function: Callable[..., Any], arguments: Sequence[Any]) -> bytes:
    """Make machine code for a function, for arguments like these. `load_kernel` can run it."""
    for reached in functions_within(function):
        for callee in callees_of(reached):
            _declare(callee)
    argument_types = tuple(
        _declared_type(annotation) or numba.typeof(arguments[position])
        for position, annotation in enumerate(_annotations(function))
    )
    entry = _translate(function, argument_types, from_python=True)

    # Join the modules of the kernel's function and of all that it calls.
    library = cpu_target.target_context.codegen().create_library(function.__qualname__)
    library.enable_object_caching()
    parts = [entry.library]
    joined = entry.library.modules[0].clone()
    for part in parts:  # the list grows as it is read
        parts += [callee for callee in dict.fromkeys(part.callees) if callee not in parts]
        for module in part.modules:
            if module is not entry.library.modules[0]:
                joined.link_in(module, preserve=True)
        for numba_library in part.numba_libraries:
            library.add_linking_library(numba_library)

    # Hide every function but the entry from Python, and the entry from other kernels.
    for defined in joined.functions:
        if defined.name == entry.descriptor.mangled_name and is_fully_declared(function):
            defined.name = _symbol_of(function)  # the name by which other kernels call it
        elif (
            not defined.is_declaration
            and defined.name != entry.descriptor.llvm_cpython_wrapper_name
        ):
            # LLVM may reshape or drop a function only if nothing outside can call it.
            defined.linkage = "internal"
    library.add_llvm_module(joined)

    entry.descriptor.typemap = entry.descriptor.calltypes = None  # large, and no longer needed
    return serialize.dumps(
        (library.serialize_using_object_code(), entry.descriptor, entry.environment)
    )


@global_compiler_lock
def load_kernel(function: Callable[..., Any], machine_code: bytes) -> Callable[..., Any]:
    """Give a function that runs the machine code. It does not check its arguments' types."""
    context = cpu_target.target_context
    if options_of(function).allocates:
        rtsys.initialize(context)  # numba's memory manager
    object_code, descriptor, environment = pickle.loads(machine_code)
    library = context.codegen().unserialize_library(object_code)
    return context.get_executable(library, descriptor, environment)


@cache
def _translate(
    function: Callable[..., Any], argument_types: tuple[Any, ...], *, from_python: bool = False
) -> _Translation:
    """Translate one function into LLVM's language, without the functions that it calls.

    from_python: it is a kernel's own function, which Python must be able to call.
    """
    flags = compiler.Flags()
    flags.no_compile = True
    flags.no_cfunc_wrapper = True
    flags.no_cpython_wrapper = not from_python
    flags.release_gil = from_python  # so that searches on several threads overlap
    flags.error_model = "numpy"  # a division by zero gives infinity, as it does in NumPy
    flags.nrt = options_of(function).allocates  # nrt is numba's reference counting
    flags.forceinline = not from_python
    flags.fastmath = options_of(function).fastmath
    return_type = None
    # Other kernels call this one knowing only its annotations, so the result must match them.
    if from_python and is_fully_declared(function):
        return_type = _declared_return_type(function)
    library = _Unoptimised(function.__qualname__)
    result = compiler.compile_extra(
        cpu_target.typing_context,
        cpu_target.target_context,
        function,
        argument_types,
        return_type=return_type,
        flags=flags,
        locals={},
        library=library,
    )
    return _Translation(result.signature, result.fndesc, result.environment, library)


@cache
def _declare(callee: Callable[..., Any]) -> None:
    """Tell numba how compiled code calls a compilable function, or another kernel."""
    if is_kernel(callee):
        signature_for, call = _call_by_symbol(inspect.unwrap(callee))
    else:
        signature_for, call = _call_within_the_kernel(callee)
    vars(signature_for)["pysig"] = inspect.signature(callee)  # numba matches keywords by this
    type_callable(callee)(lambda context: signature_for)
    lower_builtin(callee, types.VarArg(types.Any))(call)


def _call_within_the_kernel(function: Callable[..., Any]) -> tuple[Any, Any]:
    """Make the two hooks by which numba calls a function that is compiled into the same kernel.

    The first gives the signature for some argument types. The second writes the call in LLVM.
    """
    declared_types = [_declared_type(annotation) for annotation in _annotations(function)]

    def signature_for(*given_types: Any) -> Any:
        # Without the declared types, each constant and width of integer would get its own copy.
        argument_types = tuple(
            declared or types.unliteral(given)
            for declared, given in zip(declared_types, given_types, strict=True)
        )
        return _translate(function, argument_types).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        translation = _translate(function, tuple(signature.args))
        context.active_code_library.callees.append(translation.library)
        return context.call_internal(builder, translation.descriptor, signature, arguments)

    return signature_for, call


def _call_by_symbol(function: Callable[..., Any]) -> tuple[Any, Any]:
    """Make the two hooks, as in `_call_within_the_kernel`, for calling another kernel by name.

    That kernel may have come from the cache, so only its annotations are known here.
    """
    if not is_fully_declared(function):
        raise TypeError(
            f"a kernel calls {function.__name__}, so that may take only bundles and numbers"
        )
    argument_types = [_declared_type(annotation) for annotation in _annotations(function)]
    return_type = _declared_return_type(function)

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(return_type, argument_types)
        callee = cgutils.get_or_insert_function(builder.module, function_type, _symbol_of(function))
        status, result = convention.call_function(
            builder, callee, return_type, argument_types, arguments
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return (lambda *given_types: return_type(*argument_types)), call


def _symbol_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def _declared_return_type(function: Callable[..., Any]) -> Any:
    """Give numba's type for a function's result, which is None, a number or a tuple of numbers."""
    annotation = inspect.signature(function).return_annotation
    if annotation is None:
        return types.none
    if parts := get_args(annotation):
        return types.Tuple([_NUMBER_TYPES[part] for part in parts])
    return _NUMBER_TYPES[annotation]


def _annotations(function: Callable[..., Any]) -> list[Any]:
    return [parameter.annotation for parameter in inspect.signature(function).parameters.values()]


def _declared_type(annotation: Any) -> Any:
    """Give the type that an annotation stands for, or None if that depends on the argument."""
    if isinstance(annotation, type) and issubclass(annotation, Bundle | Member):
        return type_of_class(cast(Hashable, annotation))
    return _NUMBER_TYPES.get(annotation)
