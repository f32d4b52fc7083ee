"""Turns the text of an LLVM module into machine code for this processor."""

from __future__ import annotations

import functools
import weakref

from llvmlite import binding


class CompiledModule:
    """A module's machine code, which is valid as long as this object lives."""

    def __init__(self, text: str, optimise: bool = False) -> None:
        # Constants live as long as their context, so the global context would grow with each job.
        context = binding.create_context()
        module = binding.parse_assembly(text, context)
        target, cpu, features = _host()
        # A target machine cannot be shared, because an engine takes ownership of it.
        machine = target.create_target_machine(cpu, features, opt=2 * optimise, jit=True)
        if optimise:
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            options = binding.create_pipeline_tuning_options(speed_level=1)
            options.loop_unrolling = options.loop_vectorization = False  # our loops are short
            passes = binding.create_pass_builder(machine, options)
            passes.getModulePassManager().run(module, passes)
        self._engine = binding.create_mcjit_compiler(module, machine)
        weakref.finalize(self, _free, self._engine, context).atexit = False
        self._engine.finalize_object()

    def address(self, function: str) -> int:
        return self._engine.get_function_address(function)


def _free(engine: binding.ExecutionEngine, context: binding.ContextRef) -> None:
    engine.close()  # first, since its module points into the context
    context.close()


@functools.cache
def _host() -> tuple[binding.Target, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target, binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
