"""Objectives that run as machine code on the CPU.

Each is reached by address, so one cached program serves them all. The C form is
`status = objective(x, work, dim, data, length, out)`, with a status of 1 where it raised.
"""

import functools
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numba
import numpy as np
from llvmlite import ir
from numba import carray, literal_unroll, types
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, overload, register_jitable

from ..kernels import compiler, kernel
from ..kernels import layout as at
from ..kernels.dispatch import tagged
from ..kernels.records import Scores
from ..problem import formulas
from ..problem.constraints import Constraint
from ..problem.formulas import moved
from ..problem.problem import Problem
from .decoding import decode, table_of

log = logging.getLogger("islandopt")

Pointer = np.ndarray  # in compiled code it is indexed as an array is
Lowering = tuple[Signature, Callable[..., ir.Value]]
Layout = tuple[tuple[np.dtype, tuple[int, ...], bool], ...]  # of arguments: type, shape, and whether it is an array

_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.int32(_POINTER, _POINTER, types.int64, _POINTER, types.int64, _POINTER)


@intrinsic
def _call(
    typing: Context, address: types.Type, x: types.Type, work: types.Type, data: types.Type, out: types.Type
) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        x, work, data, out = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[1:], args[1:], strict=True)
        )
        values = [x.data, work.data, x.nitems, data.data, data.nitems, out.data]
        kind = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int32(address, x, work, data, out), generate


@kernel
def call(address: int, data: np.ndarray, scratch: np.ndarray, score: np.ndarray) -> bool:
    """Put the objective's values at `scratch[0]`, which it may overwrite, into `score`. False if it raised."""
    score[at.VIOLATION] = 0.0
    return _call(address, scratch[0], scratch[1], data, score[at.VALUE :]) == 0


def _call_rows(x: np.ndarray, scores: np.ndarray, address: int, data: np.ndarray, scratch: np.ndarray) -> int:
    for i in range(len(x)):
        for j in range(x.shape[1]):
            scratch[0, j] = x[i, j]
        if not call(address, data, scratch, scores[i]):
            return i
    return len(x)


@functools.cache
def _rows_entry() -> Callable[..., int]:
    table = np.empty((1, 1))
    return compiler.entry(_call_rows, table, table, 0, np.empty(0), table)


@dataclass(frozen=True)
class CompiledObjective:
    address: int
    data: np.ndarray
    objectives: int = 1
    keep: object = None  # whatever owns the machine code and the arguments

    def __call__(self, x: np.ndarray) -> Scores:
        """The values at the rows of `x` as they were returned, up to the first at which the objective raised."""
        scores, scratch = np.empty((len(x), 1 + self.objectives)), np.empty((2, x.shape[1]))
        return Scores(scores[: _rows_entry()(np.ascontiguousarray(x, float), scores, self.address, self.data, scratch)])


def compile_objective(problem: Problem) -> CompiledObjective | None:
    """The objective behind an address, or None if it has to be called from Python."""
    _rows_entry()
    try:
        is_formula = isinstance(problem.fun, formulas.Formula)
        found = compile_formula(cast(formulas.Formula, problem.fun)) if is_formula else _compile_function(problem)
        for constraint in problem.constraints[::-1]:
            found = _constrained(found, constraint, problem.record)
        return _decoded(found, table_of(problem.space))
    except (numba.core.errors.NumbaError, ValueError, TypeError) as error:
        # The gate will then call it, and say what is wrong with it if anything is.
        log.info("the compiled objective is called from Python: %s", error)
        return None


def _decoded(inner: CompiledObjective, table: np.ndarray) -> CompiledObjective:
    """Turn coordinates into values, and go on to `inner`. Its address and the table's length lead the data."""
    if not len(table):
        return inner
    data = np.concatenate([np.array([inner.address, len(table)]).view(float), table, inner.data])
    return CompiledObjective(_decoding_wrapper().address, data, inner.objectives, inner)


@functools.cache
def _decoding_wrapper() -> CFunc:
    def decoding(x: Pointer, work: Pointer, dim: int, data: Pointer, length: int, out: Pointer) -> int:
        point, rest = carray(x, dim), carray(data, length)
        head = rest[:2].view(np.int64)
        decode(point, rest[2 : 2 + head[1]])
        return _call(head[0], point, carray(work, dim), rest[2 + head[1] :], carray(out, 1))

    return compiler.c_function(decoding, _SIGNATURE)


@functools.lru_cache(maxsize=32)
def _viewer(record: np.dtype | None) -> Callable[[np.ndarray], object]:
    """A compiled function that makes a point's values what the user's function takes, in place."""
    if record is None:
        return register_jitable(lambda x: x)
    whole = [(field, offset // 8) for field, offset, *_ in (record.fields or {}).values() if field.base.kind == "i"]
    integers = np.array([first + j for field, first in whole for j in range(math.prod(field.shape))], np.int64)

    def as_record(x: np.ndarray) -> object:
        for j in integers:
            x.view(np.int64)[j] = int(x[j])
        return x.view(record)[0]

    return register_jitable(as_record)


def _constrained(inner: CompiledObjective, constraint: Constraint, record: np.dtype | None) -> CompiledObjective:
    """Add the constraint's violation to the number before `out`, and go on to `inner`, whose address leads the data."""
    limits = tuple(constraint.low.tolist()), tuple(constraint.high.tolist())
    wrapper = _constraint_wrapper(constraint.function, constraint.args, *limits, _viewer(record))
    data = np.concatenate([np.array([inner.address]).view(float), inner.data])
    return CompiledObjective(wrapper.address, data, inner.objectives, (wrapper, inner))


@functools.lru_cache(maxsize=64)
def _constraint_wrapper(
    function: Callable[..., object], args: tuple, lows: tuple, highs: tuple, view: Callable
) -> CFunc:
    low, high = np.array(lows), np.array(highs)

    def objective(x: Pointer, work: Pointer, dim: int, data: Pointer, length: int, out: Pointer) -> int:
        point, spare, rest = carray(x, dim), carray(work, dim), carray(data, length)
        for j in range(dim):
            spare[j] = point[j]
        given = (view(spare), *args)
        try:
            values = _indexed(function(*given))
        except Exception:
            return 1
        if len(low) != 1 and len(low) != len(values):
            return 1
        for i in range(len(values)):
            least, most = low[min(i, len(low) - 1)], high[min(i, len(low) - 1)]
            if least > -np.inf and not values[i] >= least:
                out[-1] += least - values[i]
            if most < np.inf and not values[i] <= most:
                out[-1] += values[i] - most
        return _call(rest[:1].view(np.int64)[0], point, spare, rest[1:], carray(out, 1))

    return numba.cfunc(_SIGNATURE)(objective)


def _indexed(returned: object) -> Sequence[float]:
    """A constraint's values, also if there is one. Compiled code only."""
    raise NotImplementedError


@overload(_indexed, strict=False)
def _indexed_by_type(returned: types.Type) -> Callable[..., object]:
    return (lambda returned: (returned,)) if isinstance(returned, types.Number) else lambda returned: returned


def compile_formula(function: formulas.Formula) -> CompiledObjective:
    return CompiledObjective(_formula_wrapper(function.formula).address, np.array(function.data))


@functools.cache
def _formula_wrapper(formula: Callable[[np.ndarray], float]) -> CFunc:
    def objective(x: Pointer, work: Pointer, dim: int, data: Pointer, length: int, out: Pointer) -> int:
        point, outside = carray(x, dim), 0.0
        if length:
            outside = moved(point, carray(data, length), carray(work, dim))
            point = carray(work, dim)
        out[0] = formula(point) + outside
        return 0

    return compiler.c_function(tagged(objective, formula.__name__), _SIGNATURE)


def _compile_function(problem: Problem) -> CompiledObjective:
    """Arguments travel as a block of addresses, so that one wrapper serves any values of their types."""
    kinds, m = [numba.typeof(argument) for argument in problem.args], problem.objectives
    view = _viewer(problem.record)
    if not all(isinstance(kind, types.Array | types.Number | types.Boolean) for kind in kinds):
        constants = problem.args
        wrapper = _wrapper.__wrapped__(problem.fun, m, view, register_jitable(lambda data: constants))
        return CompiledObjective(wrapper.address, np.empty(0), m, wrapper)
    arrays = [np.array(argument, order="C", copy=None) for argument in problem.args]
    layout = tuple((a.dtype, a.shape, isinstance(kind, types.Array)) for a, kind in zip(arrays, kinds, strict=True))
    wrapper = _wrapper(problem.fun, m, view, _reader(layout))
    addresses = np.array([array.ctypes.data for array in arrays], np.int64).view(float)
    return CompiledObjective(wrapper.address, addresses, m, (wrapper, arrays))


@intrinsic
def _pointer(typing: Context, data: types.Type, index: types.Type) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        void = context.get_value_type(types.voidptr)
        return builder.load(builder.bitcast(builder.gep(args[0], [args[1]]), void.as_pointer()))

    return types.voidptr(data, types.int64), generate


@functools.lru_cache(maxsize=128)
def _reader(layout: Layout) -> Callable[[Pointer], tuple]:
    """A compiled function that makes the tuple of arguments from their addresses."""
    if not layout:
        return register_jitable(lambda data: ())
    earlier, index, (dtype, shape, is_array) = _reader(layout[:-1]), len(layout) - 1, layout[-1]

    def with_array(data: Pointer) -> tuple:
        return (*earlier(data), carray(_pointer(data, index), shape, dtype))

    def with_number(data: Pointer) -> tuple:
        return (*earlier(data), carray(_pointer(data, index), 1, dtype)[0])

    shape = shape or (1,)
    return register_jitable(with_array if is_array else with_number)


def _store(returned: object, out: np.ndarray) -> int:
    """Copy the objective's values to `out`; the status is 1 if there are too few or too many. Compiled code only."""
    raise NotImplementedError


@overload(_store, strict=False)
def _store_by_type(returned: types.Type, out: types.Type) -> Callable[..., int]:
    def number(returned: float, out: np.ndarray) -> int:
        out[0] = returned
        return int(len(out) != 1)

    def mixed_tuple(returned: tuple, out: np.ndarray) -> int:
        m = 0
        for value in literal_unroll(returned):
            out[min(m, len(out) - 1)] = value
            m += 1
        return int(m != len(out))

    def sequence(returned: Sequence[float], out: np.ndarray) -> int:
        for m in range(min(len(returned), len(out))):
            out[m] = returned[m]
        return int(len(returned) != len(out))

    if isinstance(returned, types.Number | types.Boolean):
        return number
    return mixed_tuple if isinstance(returned, types.Tuple) else sequence


@functools.lru_cache(maxsize=32)
def _wrapper(
    fun: Callable[..., object], objectives: int, view: Callable, arguments: Callable[[Pointer], tuple]
) -> CFunc:
    def objective(x: Pointer, work: Pointer, dim: int, data: Pointer, length: int, out: Pointer) -> int:
        given = (view(carray(x, dim)), *arguments(data))
        try:
            returned = fun(*given)
        except Exception:
            return 1
        return _store(returned, carray(out, objectives))

    return numba.cfunc(_SIGNATURE)(objective)
