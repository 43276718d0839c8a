"""Numba's compiler, without the work that kernels have no use for.

Numba makes optimised machine code of every function, with all that it calls inlined. A kernel five
calls deep would be optimised and assembled six times, and only the last result would ever run.
Here a kernel stays as LLVM's IR, and an entry links its kernels and optimises them once.
"""

from collections import Counter
from collections.abc import Callable
from itertools import chain
from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.ir import Assign
from numba.core.lowering import Lower

from . import compiling

_ENVIRONMENT = "_ZN08NumbaEnv"  # how the name of each begins


class _Lower(Lower):  # type: ignore[misc]
    def _find_singly_assigned_variable(self) -> None:
        """Numba keeps these out of memory. Add the first block's, which every use comes after.

        Or LLVM would take an argument such as `Batch` apart at each use, into a hundred loads.
        """
        super()._find_singly_assigned_variable()
        assigned = {
            label: [each.target.name for each in block.find_insts(Assign)]
            for label, block in self.blocks.items()
        }
        counts = Counter(chain.from_iterable(assigned.values()))
        self._singly_assigned_vars |= {
            name for name in assigned[min(assigned)] if counts[name] == 1
        }

    def delvar(self, name: str) -> None:
        """Nothing is counted or freed."""


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "kernel_lowering", _Lower


# The rest of numba's passes serve closures, `with`, array expressions and literal unrolling.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    _Lowering,
    typed_passes.NoPythonBackend,
)


def _keep_loops_rolled(module: ir.Module) -> None:
    """Unroll only loops of a known length. The others are too short here to gain by it."""
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.runtime.disable")])
    loop = module.add_metadata([hint])
    loop.operands = (loop, hint)  # LLVM knows a loop's hints by their referring to themselves
    for function in module.functions:
        for block in function.blocks:
            if isinstance(block.terminator, ir.Branch):
                block.terminator.set_metadata("llvm.loop", loop)


class _Code(JITCodeLibrary):  # type: ignore[misc]
    def add_ir_module(self, module: ir.Module) -> None:
        _keep_loops_rolled(module)
        super().add_ir_module(module)

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        """Only enough to take the tuples apart, so that there is less to inline."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_dead_code_elimination_pass()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())


class _KernelCode(_Code):
    """It never becomes machine code, so it has no address and no environment."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> llvm.ModuleRef:
        """Only numba's own compiler asks, as for a plain `njit`. It needs the whole."""
        module, called = self._final_module.clone(), _called_by(self, {})
        for code in sorted(called, key=lambda code: not isinstance(code, _KernelCode)):
            is_kernel = isinstance(code, _KernelCode)
            module.link_in(
                code._final_module if is_kernel else code._get_module_for_linking(), True
            )
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        return module


class _SeparateCode(_KernelCode):
    def add_ir_module(self, module: ir.Module) -> None:
        # Not by numba's option: with other options, it would compile `max` and its kin again.
        for function in module.functions:
            if function.blocks and "alwaysinline" in function.attributes:
                function.attributes.remove("alwaysinline")
                function.attributes.add("noinline")
                function.attributes.add("cold")
        super().add_ir_module(module)


class _EntryCode(_Code):
    def finalize(self) -> None:
        module, called = self._final_module, _called_by(self, {})
        own = {function.name for function in module.functions if not function.is_declaration}
        self._own_variables = {variable.name for variable in module.global_variables}
        for code in called:
            if isinstance(code, _KernelCode):
                module.link_in(code._final_module, preserve=True)
        for function in module.functions:
            if not (function.is_declaration or function.name in own):
                function.linkage = "internal"  # so it is dropped once it is inlined
        self._linking_libraries = [code for code in called if not isinstance(code, _KernelCode)]
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Numba's own would first look for reference counting, of which there is none."""
        for variable in self._final_module.global_variables:
            # To load a kernel's unused environment, numba would import its module.
            if variable.name.startswith(_ENVIRONMENT) and variable.name not in self._own_variables:
                variable.linkage = "internal"
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_interleaving = False  # like unrolling, it is for long loops
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


def _called_by(code: Any, found: dict[Any, None]) -> dict[Any, None]:
    """The kernels that it reaches, and numba's own functions that those call, in a fixed order."""
    for called in code._linking_libraries:
        if called not in found:
            found[called] = None
            if isinstance(called, _KernelCode):
                _called_by(called, found)
    return found


class KernelCompiler(CompilerBase):  # type: ignore[misc]
    _code: type[_Code] = _KernelCode

    def define_pipelines(self) -> list[PassManager]:
        passes = PassManager("kernel")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        compiling.on_kernel.get()()
        self.state.library = self._code(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class SeparateCompiler(KernelCompiler):
    _code = _SeparateCode


class EntryCompiler(KernelCompiler):
    _code = _EntryCode

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with compiling.under_way():
            return super().compile_extra(function)

    # CPython keeps frames in chunks of 16 KB, and maps and unmaps one each time that a call crosses
    # a chunk's end. Numba's deep recursion does so often enough to spend a seventh of its time on
    # it. A frame that asks for a megabyte gets a chunk of two, which has room for all the others.
    compile_extra.__code__ = compile_extra.__code__.replace(co_stacksize=2**17)
