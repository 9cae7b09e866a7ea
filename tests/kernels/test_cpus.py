"""The kernels are vector code on this CPU, with AVX2 and on ARM, and the portable forms agree."""

import pickle
import re

import numpy as np
import pytest

from pmsossm.kernels.dynamics import dynamics
from pmsossm.kernels.processor import vector_bits
from pmsossm.kernels.vector.compiler import assembly
from tests import mpi
from tests.kernels.test_maths import BOUNDS
from tests.smoother import delay
from tests.smoother.passes import model_of, smooth

X86 = r"^\s*v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)"
ARM = r"^\s*fn?(?:add|sub|mul|div|sqrt|ml[as]|madd|msub)"


def hh_kernels(precision):
    return dynamics(model_of("hh"), "exponential", True, precision).recipe.functions()


def portable_pass():
    return smooth(delay.problem([delay.recording(30)], particles=333, lag=5))


def arithmetic(text):
    """The numbers of floating-point instructions: on vectors of doubles, of singles, and on scalars."""
    patterns = (
        rf"{X86}pd\s|{ARM}(?:\s+v\d+)?\.2d",
        rf"{X86}ps\s|{ARM}(?:\s+v\d+)?\.4s",
        rf"{X86}s[sd]\s|{ARM}\s+[sd]\d",
    )
    return [len(re.findall(pattern, text, re.MULTILINE)) for pattern in patterns]


def assert_vector_code(text, precision):
    doubles, singles, scalars = arithmetic(text)
    assert (doubles if precision == "double" else singles) > 200
    assert scalars < 10  # the clock's
    assert precision == "double" or doubles < 10  # the log weights'
    assert_no_library_calls(text)


def assert_no_library_calls(text):
    assert not re.findall(
        r"[\s$]_?(?:exp2?|log|pow|sin|cos|floor|fma|ldexp|scalbn)f?(?:[,@]|$)", text, re.MULTILINE
    )


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    output = tmp_path_factory.mktemp("cpus") / "found.pickle"
    mpi.run_script(mpi.REPOSITORY / "tests/kernels/other_cpus.py", arguments=[output], timeout=400)
    return pickle.loads(output.read_bytes())


def test_vector_code_on_this_cpu():
    text = assembly(hh_kernels("single"), "single")
    assert_vector_code(text, "single")
    assert {512: "%zmm", 256: "%ymm", 128: ""}[vector_bits()] in text


def test_vector_code_without_avx512(elsewhere):
    assert elsewhere["bits"] < 512
    assert "%zmm" not in elsewhere["assembly"]
    assert_vector_code(elsewhere["assembly"], "double")


def test_vector_code_for_arm(elsewhere):
    assert "fmla" in elsewhere["arm"]
    assert_vector_code(elsewhere["arm"], "double")
    for text in elsewhere["arm core"]:
        doubles, singles, scalars = arithmetic(text)
        assert doubles + singles > 2 * scalars
        assert_no_library_calls(text)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_accuracy_without_avx512(elsewhere, precision):
    for case, error in elsewhere[precision].items():
        assert error < BOUNDS[case][precision], case


def test_a_pass_without_avx512(elsewhere):
    expected = portable_pass()
    assert expected["resampled"].sum() > 5
    for name, values in expected.items():
        np.testing.assert_allclose(elsewhere["pass"][name], values, rtol=1e-9, atol=1e-12, err_msg=name)
