"""Random cables and kinetic schemes, as model files and as the matrices that they stand for."""

import numpy as np


def tree(seed, size, strongest=2000.0):
    """Passive compartments of unequal size; current enters the first. The matrix acts on (states, 1)."""
    rng, matrix = np.random.default_rng(seed), np.zeros((size + 1, size + 1))
    drifts = [f"-{rng.uniform(0.05, 0.5)!r} * x{i}" for i in range(size)]
    for i, drift in enumerate(drifts):
        matrix[i, i] = float(drift.split()[0])
    drifts[0], matrix[0, size] = drifts[0] + " + 20", 20
    for child in range(1, size):
        parent, coupling = rng.integers(child), strongest * 10 ** rng.uniform(-3, 0)
        for i, j in ((child, parent), (parent, child)):
            rate = float(coupling * rng.uniform(0.2, 1))
            drifts[i] += f" + {rate!r} * (x{j} - x{i})"
            matrix[i, [j, i]] += rate, -rate
    return drifts, matrix, rng.uniform(-10, 10, size)


def scheme(seed, size, fastest=400.0):
    """A chain with further links that close loops; some transitions run one way only."""
    rng, matrix = np.random.default_rng(seed), np.zeros((size + 1, size + 1))
    links = [(i, i + 1) for i in range(size - 1)] + [rng.choice(size, 2, False) for _ in range(size // 2)]
    drifts = ["0"] * size
    for a, b in links:
        for source, target in ((a, b), (b, a))[: 1 + (rng.random() < 0.7)]:
            rate = float(fastest * 10 ** rng.uniform(-2.5, 0))
            drifts[source] += f" - {rate!r} * x{source}"
            drifts[target] += f" + {rate!r} * x{source}"
            matrix[[source, target], source] += -rate, rate
    return drifts, matrix, np.eye(size)[0]


def model_text(drifts, start, more="", sd=1.0):
    states = "".join(
        f'[states.x{i}]\ndrift = "{drift}"\ninitial = {float(start[i])!r}\n{more}\n'
        for i, drift in enumerate(drifts)
    )
    head = f"[parameters]\nsd = {{ value = {sd}, bounds = [0.01, 10] }}\n"
    return f'{head}{states}[observations.y]\nmean = "x0"\nsd = "sd"\n'
