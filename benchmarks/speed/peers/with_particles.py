"""The whole algorithm as a FeynmanKac model for the `particles` package (float64)."""

import math
from collections import deque
from typing import ClassVar

import numba
import numpy as np
import particles
from common import DT, HI, LO, SUB, D, parse, serve, substep
from particles.collectors import Collector, Moments


def normals_numpy(rng, out):
    return rng.standard_normal(out=out)


@numba.njit
def normals_numba(rng, out):
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = rng.standard_normal()
    return out


def propagate_numpy(x, p, current, noise):
    for z in noise:
        x = substep(np, x, p, current, z)
    return np.array(x)


@numba.njit(fastmath=True, error_model="numpy")
def propagate_numba(x, p, current, noise):
    x = x.copy()
    N = x.shape[1]
    V, m, h, n = x[0], x[1], x[2], x[3]
    e, f = np.empty(N), np.empty(N)
    for z in noise:
        dV = current - p[2] * (V - p[5]) - p[3] * m**3 * h * (V - p[6]) - p[4] * n**4 * (V - p[7])
        for g in range(3):  # exp() has a loop of its own so that the other loops vectorise
            gate, vh, vs, tmin, tmax, delta = x[1 + g], p[8 + g], p[11 + g], p[14 + g], p[17 + g], p[20 + g]
            for j in range(N):
                e[j] = (vh[j] - V[j]) / vs[j]
            for j in range(N):
                e[j], f[j] = math.exp(e[j]), math.exp(delta[j] * e[j])
            for j in range(N):
                d = 1 + e[j]
                tau_d = max(tmin[j] * d + (tmax[j] - tmin[j]) * f[j], DT * d)
                gate[j] = min(max(gate[j] + DT * (1 - gate[j] * d) / tau_d, 0.0), 1.0)
        for j in range(N):
            V[j] = min(max(V[j] + DT * dV[j] + DT**0.5 * p[0, j] * z[j], -200.0), 200.0)
    return x


class Cloud:
    """Particles along the last axis, so that each variable is contiguous."""

    def __init__(self, x, theta, s):
        self.x, self.theta, self.s = x, theta, s

    def __getitem__(self, ancestors):
        return Cloud(*(a.take(ancestors, -1, mode="wrap") for a in (self.x, self.theta, self.s)))


class SelfOrganising(particles.FeynmanKac):
    def __init__(self, current, y, jit, seed):
        super().__init__(len(y))
        self.current, self.y = current, y
        self.normals, self.propagate = (
            (normals_numba, propagate_numba) if jit else (normals_numpy, propagate_numpy)
        )
        self.rng, self.Q = np.random.Generator(np.random.SFC64(seed)), np.eye(D)

    def adapt(self, W, theta):
        self.mean = (theta @ W)[:, None]
        d = theta - self.mean
        d *= np.sqrt(W)
        self.Q = 0.99 * self.Q + 0.01 * (d @ d.T)

    def time_to_resample(self, smc):  # the hook that sees the weights before resampling
        self.adapt(smc.W, smc.X.theta)
        return super().time_to_resample(smc)

    def M0(self, N):
        x, theta = self.rng.random((4, N)), self.rng.uniform(LO[:, None], HI[:, None], (D, N))
        x[0] = self.y[0] + self.rng.standard_normal(N)
        self.adapt(np.full(N, 1 / N), theta)
        self.z = np.empty((D + 1 + SUB, N))
        return self.M(0, Cloud(x, theta, self.rng.uniform(0, 10, N)))

    def M(self, t, xp):
        z = self.normals(self.rng, self.z)
        s = np.minimum(xp.s * np.exp(0.01 * z[D]), 10)
        step = np.linalg.cholesky(self.Q + 1e-6 * np.diag(np.diag(self.Q))) @ z[:D]
        step *= s
        theta = xp.theta  # updated in place: no history keeps it
        theta *= 0.99
        theta += 0.01 * self.mean
        theta += step
        np.minimum(np.maximum(theta, LO[:, None], out=theta), HI[:, None], out=theta)
        return Cloud(self.propagate(xp.x, theta, self.current[t], z[D + 1 :]), theta, s)

    def logG(self, t, xp, x):
        return -0.5 * ((self.y[t] - x.x[0]) / x.theta[1]) ** 2 - np.log(x.theta[1])


class Lagged(Collector):
    """Fixed-lag mean by ancestor tracing; the built-in one gathers the whole window at each step."""

    signature: ClassVar = {"window": None}

    def fetch(self, smc):
        self.window.append((smc.X.x, smc.A if smc.rs_flag else None))
        if len(self.window) < self.window.maxlen:
            return None
        index = np.arange(smc.N)
        for _, ancestors in list(self.window)[:0:-1]:
            if ancestors is not None:
                index = ancestors.take(index, mode="wrap")  # the fastest mode
        return self.window[0][0].take(index, 1, mode="wrap") @ smc.W


def run(seed, steps=None):
    np.random.seed(seed)  # `particles` resamples with the global generator
    model = SelfOrganising(current[:steps], y[:steps], args.numba, seed)
    collect = [Moments(mom_func=lambda W, X: X.x @ W), Lagged(window=deque(maxlen=101))]
    smc = particles.SMC(fk=model, N=args.N, resampling="systematic", ESSrmin=0.5, collect=collect)
    smc.run()
    return np.array(smc.summaries.moments)


args, current, y = parse(__doc__, "--numba")
run(0, 3)  # compiles
serve(run, args, lambda means: means[:, 0])
