"""Everything that rests on numba's internals. Importing this fails if numba lacks any of them."""

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import locket
from llvmlite import ir
from numba import types
from numba.core.caching import FunctionCache
from numba.core.cgutils import alloca_once_value, gep_inbounds, get_or_insert_function
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AttributeTemplate, ConcreteTemplate, infer_global
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from xvariography._jit import primitives
from xvariography._jit.primitives import LANES

UNCOUNTED = {"_nrt": False}  # no reference counting, for a function that creates no array
_UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # no entry point for Python

_LONGEST_WAIT = 60  # seconds, for another process to compile a function

_NEEDED = {
    CPUTargetOptions: [*UNCOUNTED, *_UNWRAPPED],
    JITCodeLibrary: ["_optimize_final_module", "_finalize_final_module", "codegen"],
    CPUDispatcher: ["_numba_type_"],
    FunctionCache: ["load_overload", "save_overload"],
}
if _lacking := [name for owner, names in _NEEDED.items() for name in names if not hasattr(owner, name)]:
    raise ImportError(f"numba has no {_lacking[0]}")


class _Unbuilt(JITCodeLibrary):
    """Code that is only ever linked into its callers, and is optimised and made machine code there.

    numba would do both for every function together with all that it calls, so once for each level of calls.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _WithoutMachineCode(self._codegen)


class _WithoutMachineCode:
    """A code generator that does not try to write to the variables of a function that was never built."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


class _InnerCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Unbuilt(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


INNER = UNCOUNTED | _UNWRAPPED | {"pipeline_class": _InnerCompiler}


def compiled_only_for_numba(function: Any, dispatcher: Any) -> Any:
    """The Python function itself, marked so that compiled callers get its compiled form."""
    function._numba_type_, function.dispatcher = dispatcher._numba_type_, dispatcher
    return function


class SafeCache(FunctionCache):
    """A cache that one process writes at a time, and that is simply not written if the disk is full.

    A process that needs a function which another is compiling waits for it, and does not compile it too.
    """

    _claim: Any = None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._release()  # in case the last compilation was interrupted
        if (found := super().load_overload(sig, target_context)) is None:
            with suppress(OSError, locket.LockError):
                claim = locket.lock_file(f"{self._stem}.lock", timeout=_LONGEST_WAIT)
                claim.acquire()
                self._claim = claim
            if (found := super().load_overload(sig, target_context)) is not None:
                self._release()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with (
            suppress(OSError, locket.LockError),
            locket.lock_file(f"{self.cache_path}/numba.lock", timeout=10),
        ):
            super().save_overload(sig, data)
        self._release()

    @property
    def is_empty(self) -> bool:
        """Whether the function has not yet been compiled on this computer."""
        return not os.path.exists(f"{self._stem}.nbi")

    @property
    def _stem(self) -> str:
        return os.path.join(self.cache_path, self._impl.filename_base)

    def _release(self) -> None:
        if self._claim is not None:
            self._claim.release()
            self._claim = None

    def attach(self, dispatcher: Any) -> None:
        """Make a compiled function use this cache."""
        dispatcher._cache = self


class _Lanes(types.Type):
    pass


_LANES, _VECTOR = _Lanes("Lanes"), ir.VectorType(ir.DoubleType(), LANES)
_SHUFFLE = ir.VectorType(ir.IntType(32), LANES)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _twin(primitive: Any, *signatures: Any) -> Callable[..., Any]:
    """Register the machine code of a primitive, from a function of the IR builder and the arguments."""

    def register(generate: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if isinstance(signature.args[0], types.Array):  # it is passed as the address of its offset
                data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
                address = builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())
                arguments = (address, *arguments[2:])
            result = generate(builder, *arguments)
            return context.get_dummy_value() if signature.return_type == types.none else result

        template = type(primitive.__name__, (ConcreteTemplate,), {"key": primitive, "cases": signatures})
        infer_global(primitive, types.Function(template))
        lower_builtin(primitive, types.VarArg(types.Any))(lower)
        return generate

    return register


def _intrinsic(builder: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), arguments)


def _fused(builder: Any, start: Any, first: Any, second: Any) -> Any:
    return _intrinsic(builder, "fmuladd", first, second, start)


_ARRAYS = (types.float64[::1], types.float64[:, ::1])
_twin(primitives.load, *(_LANES(a, types.intp) for a in _ARRAYS))(lambda b, at: b.load(at, align=8))
_twin(primitives.store, *(types.none(a, types.intp, _LANES) for a in _ARRAYS))(
    lambda b, at, x: b.store(x, at, align=8)
)
_twin(primitives.root, _LANES(_LANES))(lambda b, x: _intrinsic(b, "sqrt", x))
_twin(primitives.subtract, _LANES(_LANES, _LANES))(ir.IRBuilder.fsub)
_twin(primitives.multiply, _LANES(_LANES, _LANES))(ir.IRBuilder.fmul)
_twin(primitives.add_product, _LANES(_LANES, _LANES, _LANES))(_fused)
_twin(primitives.subtract_product, _LANES(_LANES, _LANES, _LANES))(
    lambda b, s, x, y: _fused(b, s, b.fneg(x), y)
)


@_twin(primitives.spread, _LANES(types.float64))
def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _SHUFFLE([0] * LANES))


@_twin(primitives.total, types.float64(_LANES))
def _total(builder: Any, lanes: Any) -> Any:
    for half in (4, 2, 1):
        swapped = builder.shuffle_vector(lanes, lanes, _SHUFFLE([lane ^ half for lane in range(LANES)]))
        lanes = builder.fadd(lanes, swapped)
    return builder.extract_element(lanes, ir.IntType(32)(0))


@_twin(primitives.power_of_two, _LANES(_LANES))
def _power_of_two(builder: Any, rounded: Any) -> Any:
    """Move the lowest bits into the exponent."""
    integers = ir.VectorType(ir.IntType(64), LANES)
    biased = builder.add(builder.bitcast(rounded, integers), integers([1023] * LANES))
    return builder.bitcast(builder.shl(biased, integers([52] * LANES)), _VECTOR)


@_twin(primitives.at_most, _LANES(_LANES, _LANES))
def _at_most(builder: Any, lanes: Any, limit: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", lanes, limit), lanes, limit)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target.name})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return f"Reference{zlib.crc32(self.name.encode())}", ()  # in full, it would be thousands long

    def field(self, name: str) -> Any:
        """The type of a field. One that is a named tuple is a reference too."""
        kind = self.target[self.target.fields.index(name)]
        return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return kind.field(name) if name in kind.target.fields else None


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    place = gep_inbounds(builder, address, 0, kind.target.fields.index(name))
    if isinstance(kind.field(name), _Reference):
        return place
    return impl_ret_borrowed(context, builder, kind.field(name), builder.load(place))


type_callable(primitives.reference)(lambda context: lambda value: _Reference(value))
lower_builtin(primitives.reference, types.Any)(
    lambda _, builder, __, given: alloca_once_value(builder, *given)
)
