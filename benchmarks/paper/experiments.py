"""The experiments that configs/paper/ lists, and running one of them once."""

import re
import resource
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pmsossm.errors import InputError
from pmsossm.results.result import Result, load_result
from pmsossm.settings.load import load_settings

CONFIGS = Path(__file__).parents[2] / "configs" / "paper"
USUAL_SEEDS = 5
OTHER_SEEDS = {
    "fig02/D": 20,
    "fig03-04/3Aii": 10,
    "fig03-04/3Bi": 10,
    "fig03-04/4B": 10,
    "fig06": 1,
    "fig07-broad": 10,
    "fig11-narrow/1mV": 1,
    "fig11-narrow/50mV": 1,
    "fig12/four": 1,
    "fig12/one": 3,
    "fig12/one-firing": 2,
    "fig12/one-cooler": 2,
    "figS7": 1,
}
_VARIANT = re.compile(r"^#   (\S+): (.*(?:\n#      .*)*)", re.MULTILINE)


@dataclass(frozen=True)
class Experiment:
    """A run file, or one of the variants and checks that its opening comment lists."""

    name: str
    config: Path
    overrides: tuple[str, ...]

    @property
    def seeds(self) -> int:
        return OTHER_SEEDS.get(self.name, USUAL_SEEDS)


@dataclass(frozen=True)
class Trial:
    """An experiment with one seed, which sets the stimulus, the data's noise and the fit's."""

    experiment: Experiment
    seed: int
    folder: Path

    @property
    def output(self) -> Path:
        return self.folder / "runs" / self.experiment.name / f"seed{self.seed}.h5"

    @property
    def overrides(self) -> list[str]:
        return [*self.experiment.overrides, f"seed={self.seed}"]

    @property
    def cpu_seconds(self) -> float:
        """Of the whole command; NaN if the benchmark was stopped just as the fit finished."""
        record = self.output.with_suffix(".cpu")
        return float(record.read_text() or "nan") if record.exists() else float("nan")

    def result(self) -> Result | None:
        """What an earlier run left, unless the run file has changed since."""
        try:
            result = load_result(self.output)
        except InputError:
            return None
        return result if result.settings == load_settings(self.experiment.config, self.overrides) else None

    def run(self, launcher: Sequence[str]) -> None:
        """Finish the fit, from its checkpoint if it has one. Raises CalledProcessError if it fails."""
        earlier = self.result()
        if earlier and earlier.complete:
            return
        self.output.parent.mkdir(parents=True, exist_ok=True)
        options = [word for override in self.overrides for word in ("--set", override)]
        options += ["-o", str(self.output), "--resume" if earlier else "--force"]
        command = [*launcher, sys.executable, "-m", "pmsossm", "fit", str(self.experiment.config), *options]
        spent = self.cpu_seconds if earlier and self.output.with_suffix(".cpu").exists() else 0.0
        before = _cpu_of_children()
        try:
            with self.output.with_suffix(".log").open("w") as log:
                subprocess.run(command, stdout=log, stderr=log, check=True)
        finally:
            self.output.with_suffix(".cpu").write_text(f"{spent + _cpu_of_children() - before:.2f}\n")


def experiments() -> dict[str, Experiment]:
    found = []
    for config in sorted(CONFIGS.glob("*.toml")):
        variants = _VARIANT.findall(config.read_text())
        if all(options != "none" for _, options in variants):
            found.append(Experiment(config.stem, config, ()))
        for variant, options in variants:
            words = shlex.split(options.replace("\n#", " "))
            found.append(Experiment(f"{config.stem}/{variant}", config, tuple(words[1::2])))
    return {each.name: each for each in found}


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
