"""Compile as if for a CPU without AVX-512 and run the result; then generate the same kernels for 64-bit ARM.

A script, because a process keeps the code that it has made for its first target.
"""

import os
import pickle
import sys
from pathlib import Path

import llvmlite.binding as llvm

from pmsossm.kernels import processor


def main(output):
    if processor.vector_bits() == 512:
        os.environ["PMSOSSM_CPU"] = "haswell"
        processor.host_cpu.cache_clear()

    from pmsossm.kernels.core import core_recipes
    from pmsossm.kernels.vector import compiler
    from tests.kernels import test_maths
    from tests.kernels.test_cpus import hh_kernels, portable_pass

    found = {"bits": processor.vector_bits(), "pass": portable_pass()}
    for precision in ("double", "single"):
        found[precision] = {case: test_maths.largest_error(case, precision) for case in test_maths.BOUNDS}
        for name, x in test_maths.SPECIAL.items():
            test_maths.test_special_values(name, x, precision)
        test_maths.test_exp_fades_to_zero_below_the_normal_numbers(precision)
    hh = hh_kernels("double")
    found["assembly"] = compiler.assembly(hh, "double")

    from pmsossm.kernels.vector import shortcuts

    shortcuts.instruction_set = lambda: "NEON"
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    arm = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine("neoverse-n1", "", 3)
    optimise = compiler.optimise

    def optimise_for_arm(module):
        module.triple, module.data_layout = arm.triple, str(arm.target_data)
        optimise(module)

    compiler.target_machine, compiler.optimise = lambda: arm, optimise_for_arm
    found["arm"] = compiler.assembly(hh, "double")
    found["arm core"] = [compiler.assembly(each.functions(), "double") for each in core_recipes("double")]
    output.write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
