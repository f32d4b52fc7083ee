"""The processor level for which kernels are compiled when they must run on other machines."""

from __future__ import annotations

import functools
import platform

# On x86, level 3 has AVX2 and FMA. Intel has had it since 2013, and AMD since 2015.
_X86_LEVEL = "x86-64-v3"
_X86_FEATURES = (
    "avx", "avx2", "bmi", "bmi2", "cx16", "f16c", "fma", "lzcnt", "movbe", "popcnt", "sahf", "sse3",
    "sse4.1", "sse4.2", "ssse3", "xsave",
)  # fmt: skip


def processor_level() -> str:
    """Return LLVM's name for the portable level of this machine's family of processors."""
    return _X86_LEVEL if platform.machine().lower() in ("x86_64", "amd64") else "generic"


def compiler_settings() -> dict[str, str]:
    """Return the environment variables with which numba compiles for the portable level."""
    return {"NUMBA_CPU_NAME": processor_level(), "NUMBA_CPU_FEATURES": ""}


@functools.cache
def runs_here() -> bool:
    """Return whether this machine's processor can run code of the portable level."""
    if processor_level() != _X86_LEVEL:
        return True
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell
        return False
    return all(features.get(name, False) for name in _X86_FEATURES)
