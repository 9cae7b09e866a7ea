"""PMSOSSM_CPU, and the code for processors that this host cannot run."""

import platform

import llvmlite.binding as llvm
import pytest

from pmsossm.errors import InputError
from pmsossm.kernels import processor
from tests.mpi import run_script

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="the names are those of x86")
HASWELL = ("sse3", "ssse3", "sse4.1", "sse4.2", "avx", "avx2", "fma", "bmi", "bmi2")
WITH_AVX512 = """
    import re
    import llvmlite.binding as llvm
    llvm.get_host_cpu_name = lambda: "skylake-avx512"
    llvm.get_host_cpu_features = lambda: llvm.FeatureMap(avx512f=True)
    from pmsossm.kernels.core import core_recipes
    from pmsossm.kernels.vector.compiler import assembly
    from tests.kernels.test_cpus import assert_vector_code, hh_kernels
    text = assembly(hh_kernels("double"), "double")
    assert_vector_code(text, "double")
    text += "".join(assembly(each.functions(), "double") for each in core_recipes("double"))
    print(*set(re.findall(r"\\t(\\w+)\\t.*%zmm", text)))
"""


@pytest.fixture
def choose(monkeypatch):
    """On a host that has Haswell's vector instructions and no others."""
    features = dict.fromkeys(HASWELL, True) | dict.fromkeys(("avx512f", "fma4", "sse4a"), False)
    monkeypatch.setattr(llvm, "get_host_cpu_features", lambda: features)

    def chosen(name):
        monkeypatch.setenv("PMSOSSM_CPU", name)
        processor.host_cpu.cache_clear()
        return processor.host_cpu()

    yield chosen
    processor.host_cpu.cache_clear()


@pytest.mark.parametrize(
    ("name", "instructions", "bits"),
    [
        ("haswell", "AVX2", 256),
        ("sandybridge", "AVX", 256),
        ("nehalem", "SSE4", 128),
        ("x86-64", "SSE2", 128),
    ],
)
def test_a_name_brings_its_own_features(choose, name, instructions, bits):
    assert choose(name)[0] == name
    assert (processor.instruction_set(), processor.vector_bits()) == (instructions, bits)


def test_another_makers_processor_runs_without_its_extras(choose):
    assert {"+avx2", "-sse4a"} <= set(choose("znver3")[1].split(","))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hasswell", "did you mean 'haswell'"),
        ("help", "no x86-64 processor named"),
        ("neoverse-n1", "no x86-64 processor named"),
        ("skylake-avx512", "lacks avx512f"),
        ("bdver2", "lacks fma4"),
    ],
)
def test_a_name_that_cannot_run_is_refused(choose, capfd, name, message):
    with pytest.raises(InputError, match=f"PMSOSSM_CPU: .*{message}"):
        choose(name)
    assert not capfd.readouterr().err


def test_avx512_keeps_its_own_instructions():
    found = run_script(WITH_AVX512, env={"PMSOSSM_CPU": ""}, timeout=300).stdout.split()
    assert {"vscalefpd", "vpermpd", "vpmuludq", "vfmadd231pd"} <= set(found)
