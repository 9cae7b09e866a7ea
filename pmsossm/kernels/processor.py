"""The processor that kernels are compiled for: this host's own, or the one that PMSOSSM_CPU names."""

import functools
import os
import re
import tempfile
from typing import Any

import llvmlite.binding as llvm

from pmsossm.errors import InputError, did_you_mean

# A named processor is refused if the host lacks one of these. Whatever else it lacks is only switched off.
_ARITHMETIC = re.compile(r"s?sse3|sse4\.\d|avx.*|fma4?|xop|bmi2?")
_ARM_ARITHMETIC = ("sve", "sve2")
_BASELINE = "+64bit,+cmov,+cx8,+fxsr,+mmx,+sse2"  # of every 64-bit x86, which LLVM insists on


@functools.cache
def host_cpu() -> tuple[str, str]:
    """The name and features of the processor that this host compiles for, as LLVM spells them."""
    try:
        own = dict(llvm.get_host_cpu_features())
    except RuntimeError:  # LLVM cannot list them on every system; the name then implies them
        own = {}
    name = os.environ.get("PMSOSSM_CPU", "").strip()
    if name in ("", "native"):
        return llvm.get_host_cpu_name(), _spelt(own)
    if name not in _known_names():
        raise InputError(
            f"PMSOSSM_CPU: LLVM knows no {_target().name} processor named {name[:100]!r}"
            f"{did_you_mean(name, _known_names())}"
        )
    asked = sorted(filter(_ARITHMETIC.fullmatch, own)) if _is_x86() else list(_ARM_ARITHMETIC)
    needed = _features_of(name, asked)
    if lacking := [feature for feature in needed if not own.get(feature)]:
        raise InputError(
            f"PMSOSSM_CPU: code for {name} cannot run on this host's {llvm.get_host_cpu_name()}, which lacks "
            f"{', '.join(lacking)}; name an older processor, or leave PMSOSSM_CPU unset"
        )
    features = _spelt(dict.fromkeys(needed, True) | {key: False for key, has in own.items() if not has})
    return name, ",".join(filter(None, [_BASELINE * _is_x86(), features]))


def instruction_set() -> str:
    """The vector instructions that kernels use."""
    if not _is_x86():
        return "NEON" if _target().name.startswith(("aarch64", "arm64")) else _target().name
    features = host_cpu()[1].split(",")
    names = {"+avx512f": "AVX-512", "+avx2": "AVX2", "+avx": "AVX", "+sse4.1": "SSE4"}
    return next((name for feature, name in names.items() if feature in features), "SSE2")


def vector_bits() -> int:
    return {"AVX-512": 512, "AVX2": 256, "AVX": 256}.get(instruction_set(), 128)


def target_machine() -> Any:
    relocation = "static" if _is_x86() else "default"
    return _target().create_target_machine(*host_cpu(), 3, relocation, "jitdefault", jit=True)


@functools.cache
def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple())


def _is_x86() -> bool:
    return bool(_target().name.startswith("x86"))


def _spelt(features: dict[str, bool]) -> str:
    return ",".join("-+"[has] + name for name, has in sorted(features.items()))


@functools.cache
def _known_names() -> list[str]:
    """LLVM gives its list only by printing it, and ends the process on a name that is not there."""
    with tempfile.TemporaryFile() as printed:
        errors = os.dup(2)
        try:
            os.dup2(printed.fileno(), 2)
            _target().create_target_machine("help")
        finally:
            os.dup2(errors, 2)
            os.close(errors)
        printed.seek(0)
        return re.findall(r"- Select the (\S+) processor", printed.read().decode())


def _features_of(name: str, asked: list[str]) -> list[str]:
    """LLVM has no call for this, but it inlines a function only into one that has all of its features."""
    plain, baseline = ("x86-64", _BASELINE) if _is_x86() else ("generic", "")
    module = llvm.parse_assembly(
        "".join(
            f"""
            define void @needs{index}(ptr %p) "target-cpu"="{plain}" "target-features"="+{feature}" {{
                store volatile i8 0, ptr %p
                ret void
            }}
            define void @has{index}(ptr %p) "target-cpu"="{name}" "target-features"="{baseline}" {{
                call void @needs{index}(ptr %p)
                ret void
            }}"""
            for index, feature in enumerate(asked)
        )
    )
    machine = _target().create_target_machine()
    module.triple = machine.triple
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(module, builder)
    return [
        each for index, each in enumerate(asked) if "@needs" not in str(module.get_function(f"has{index}"))
    ]
