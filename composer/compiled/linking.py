"""Optimise a kernel once, together with all the kernels that it calls.

Left to itself, numba optimises each function and makes machine code of it, and does both again
within each of its callers, and within theirs.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage, create_pass_builder, create_pipeline_tuning_options
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from composer.compiled.front_end import lean_pipeline

# A kernel that calls more functions than this spends its time in branches, not in short loops.
_FEW_CALLEES = 20


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """That is left until all are linked."""
        module.data_layout = self._codegen._data_layout


class _CalleeLibrary(_Library):
    """One function's code as it was generated, to be linked into its callers."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.environments: dict[str, Any] = {}

    @property
    def codegen(self) -> Any:
        """numba asks for it only to give the function its environment, which has no address yet."""
        return SimpleNamespace(set_env=self.environments.__setitem__)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def own_module(self) -> Any:
        return super()._get_module_for_linking()

    def _get_module_for_linking(self) -> Any:
        """For a caller that is a plain numba function."""
        module = self._final_module.clone()
        _link(module, _reached(self))
        for function in module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        return module


class _EntryLibrary(_Library):
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        reached, self._linking_libraries = _reached(self), []
        callees = [library for library in reached if isinstance(library, _CalleeLibrary)]
        _link(self._final_module, reached)
        self._n_callees = len(callees)
        for library in reached if hasattr(self, "_reload_init") else ():  # numba 0.61 has none.
            self._reload_init.update(library._reload_init)
        super().finalize()
        for library in callees:
            for name, environment in library.environments.items():
                if self._codegen._engine.get_global_value_address(name):
                    self._codegen.set_env(name, environment)

    def _optimize_final_module(self) -> None:
        # What no other module can call may lose arguments and checks of its status.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
        # Only numba's own passes remove needless counting of references.
        counts = any(function.name == "NRT_decref" for function in self._final_module.functions)
        if counts or self._n_callees <= _FEW_CALLEES:
            super()._optimize_final_module()
            return
        options = create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.loop_interleaving = False  # They double its time.
        builder = create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


def _reached(library: Any) -> list[Any]:
    """The libraries that one needs, each after all that call it: linking drops unused functions."""
    callees_first: dict[Any, None] = {}

    def visit(caller: Any) -> None:
        for callee in caller._linking_libraries:
            if callee not in callees_first:
                if isinstance(callee, _CalleeLibrary):  # Any other holds what it calls.
                    visit(callee)
                callees_first[callee] = None

    visit(library)
    return list(reversed(callees_first))


def _link(module: Any, libraries: list[Any]) -> None:
    for library in libraries:
        is_callee = isinstance(library, _CalleeLibrary)
        linked = library.own_module() if is_callee else library._get_module_for_linking()
        module.link_in(linked, preserve=True)


class _Compiler(Compiler):
    library: type

    def define_pipelines(self) -> list[Any]:
        return super().define_pipelines() if self.state.flags.nrt else [lean_pipeline(self.state)]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class EntryCompiler(_Compiler):
    library = _EntryLibrary


class CalleeCompiler(_Compiler):
    library = _CalleeLibrary
