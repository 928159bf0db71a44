"""Less work for lean kernels in numba's front end, which takes most of the time of compiling.

Other kernels may be a plugin's, and keep all that numba can do.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba import types
from numba.core import ir, untyped_passes
from numba.core.compiler import DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.ir_utils import get_definition, guard
from numba.extending import intrinsic

# For `with`, closures, `inline=` and `literal_unroll`, which no lean kernel uses.
_UNUSED_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
)
_OPERATOR_TYPES: dict[tuple[Any, ...], Any] = {}


def lean_pipeline(state: Any) -> PassManager:
    passes = DefaultPassBuilder.define_nopython_pipeline(state)
    passes.passes = [step for step in passes.passes if step[0] not in _UNUSED_PASSES]
    passes.add_pass_after(_InlineExtremes, untyped_passes.IRProcessing)
    passes.finalize()
    return passes


@contextmanager
def remembering_operators() -> Iterator[None]:
    """numba tries dozens of templates at each use of an operator. This needs its compiler lock."""
    resolve = types.BaseFunction.get_call_type

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or getattr(function.typing_key, "__module__", "") != operator.add.__module__:
            return resolve(function, context, arguments, keywords)
        if (key := (function, *arguments)) not in _OPERATOR_TYPES:
            _OPERATOR_TYPES[key] = resolve(function, context, arguments, keywords)
        return _OPERATOR_TYPES[key]

    types.BaseFunction.get_call_type = remembered
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = resolve


def _extreme(beats: Callable[[Any, Any], Any]) -> Any:
    """As in Python, the first of two numbers unless the second beats it."""

    def extreme(typing_context: Any, first: types.Type, second: types.Type) -> Any:
        kind = typing_context.unify_types(types.unliteral(first), types.unliteral(second))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            a, b = (
                context.cast(builder, *of, kind) for of in zip(values, signature.args, strict=True)
            )
            compare = context.get_function(beats, types.boolean(kind, kind))
            return builder.select(compare(builder, (b, a)), b, a)

        return kind(first, second), generate

    return intrinsic(extreme)


_EXTREMES = {min: _extreme(operator.lt), max: _extreme(operator.gt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class _InlineExtremes(FunctionPass):
    """numba would compile `min` and `max` as functions, once for each pair of types."""

    _name = "composer_inline_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for call in block.find_exprs("call"):
                called = guard(get_definition, state.func_ir, call.func)
                is_of_two = len(call.args) == 2 and not (call.vararg or call.kws)
                if is_of_two and isinstance(called, ir.Global):
                    called.value = _EXTREMES.get(called.value, called.value)
        return True
