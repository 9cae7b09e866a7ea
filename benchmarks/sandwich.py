"""How often Fisher's information, the sandwich and the jackknife hold the truth, under white noises.

python -m benchmarks.sandwich [--seeds 100]

The cell is a passive membrane, solved exactly. The model always takes the noise to be normal and of one size.
"""

import argparse
import dataclasses
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import pmsossm
from pmsossm.arrays import Floats
from pmsossm.methods.intervals import uncertainty
from pmsossm.methods.jackknife import widened
from pmsossm.parallel.ranks import Ranks
from pmsossm.pipeline.fitted import summit_in

MODEL = """
inputs.I_ext = { unit = "nA" }
states.V = { unit = "mV", drift = "(I_ext - G_L * (V + 70)) / C_m", initial = "-70" }
observations.V = { unit = "mV", mean = "V", sd = "sigma_y" }

[parameters]
C_m = { unit = "nF", bounds = [0.01, 1] }
G_L = { unit = "uS", bounds = [0.001, 0.1] }
sigma_y = { unit = "mV", bounds = [0.02, 5] }
"""
TRUE = np.array([0.1, 0.01, 0.3])
NOISES = ("normal", "Student's t, 5 degrees of freedom", "in proportion to the response")
SAMPLES, INTERVAL = 2000, 0.1


def recording(noise: str, seed: int) -> dict[str, Floats]:
    rng, keep = np.random.default_rng(seed), np.exp(-INTERVAL * TRUE[1] / TRUE[0])
    current = np.repeat(0.1 * rng.standard_normal(SAMPLES // 50), 50)
    response = lfilter([0, 1 - keep], [1, -keep], current) / TRUE[1]
    errors = rng.standard_t(5, SAMPLES) * 0.6**0.5 if noise == NOISES[1] else rng.standard_normal(SAMPLES)
    if noise == NOISES[2]:
        errors *= response / np.sqrt(np.mean(response**2))
    return {"time": INTERVAL * np.arange(SAMPLES), "I_ext": current, "V": response - 70 + TRUE[2] * errors}


def intervals(result: pmsossm.Result) -> Floats:
    """Methods x parameters x ends."""
    objective, point = summit_in(result, Ranks())
    slopes = objective.slopes(point, with_scatter=True)
    plain = uncertainty(point, dataclasses.replace(slopes, scatter=slopes.information), objective.cube)
    sandwich = uncertainty(point, slopes, objective.cube)
    return np.array(
        [each.interval for each in (plain, sandwich, widened(plain, objective, point, slopes.information))]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = range(parser.parse_args().seeds)
    print("Inside, of C_m, G_L and sigma_y; and the mean width over Fisher's\n")
    print("| Noise | Fisher | Sandwich | Jackknife |\n" + "|---" * 4 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        (model := Path(scratch, "model.toml")).write_text(MODEL)
        run = {"model": model, "smoother": {"dt": INTERVAL, "particles": 64}, "rig": {"search": False}}
        run["refine"] = {"starts": 2}
        for noise in NOISES:
            fits = (
                pmsossm.fit(run, Path(scratch, "fit.h5"), recordings=recording(noise, s), force=True)
                for s in seeds
            )
            low, high = np.moveaxis(np.array([intervals(each) for each in fits]), -1, 0)
            inside, widths = ((low < TRUE) & (high > TRUE)).mean(axis=0), (high - low) / (high - low)[:, :1]
            cells = (
                f"{', '.join(f'{share:.0%}' for share in shares)}; {width:.2f}"
                for shares, width in zip(inside, widths.mean(axis=(0, 2)), strict=True)
            )
            print(f"| {noise} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
