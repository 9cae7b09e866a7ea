"""Compile the kernels for another instruction set, and run tests of them with each call in an emulator.

A script, because a process keeps the code that it has made for its first target.
"""

import pickle
import sys
from pathlib import Path

import llvmlite.binding as llvm

from pmsossm.kernels import processor
from tests.kernels import emulators


def _aim_at(emulator):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    triple, *cpu = emulator.TARGET
    processor._target = lambda: llvm.Target.from_triple(triple)
    processor.host_cpu = lambda: tuple(cpu)

    from pmsossm.kernels import cache
    from pmsossm.kernels.vector import compiler
    from pmsossm.smoother.ancestry import Ancestry

    optimise, parents_before = compiler.optimise, Ancestry.parents_before

    def optimise_for_target(module):
        machine = processor.target_machine()
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        optimise(module)

    def noting_parents(self, slot):
        emulators.arrays[:] = [self._parents]
        return parents_before(self, slot)

    compiler.optimise, cache.Library = optimise_for_target, emulator
    Ancestry.parents_before = noting_parents


def main(instructions, output):
    emulators.Emulated.folder = output.parent
    _aim_at(emulators.EMULATORS[instructions])
    from tests.kernels import test_emulated, test_maths

    for precision in ("double", "single"):
        for case in test_maths.BOUNDS:
            test_maths.test_accuracy(case, precision)
        for name, x in test_maths.SPECIAL.items():
            test_maths.test_special_values(name, x, precision)
        test_maths.test_exp_fades_to_zero_below_the_normal_numbers(precision)
    output.write_bytes(pickle.dumps((processor.instruction_set(), test_emulated.answers())))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
