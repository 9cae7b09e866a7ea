"""One iteration of pypomp's mif (IF2).

Lighter work than the other peers: an independent random walk (reflected at the bounds), with no
covariance, Cholesky factor, per-particle scale, state means or smoothing. It resamples at every step.
With --passes it cools the walk, and prints its seconds of a core and its estimates.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp as pp
from common import DT, HI, LO, NAMES, SUB, D, parse, serve, substep

args, current, y = parse(__doc__, "--float32")
jax.config.update("jax_enable_x64", not args.float32)
STATES, BOUNDS = ["V", "m", "h", "n"], list(zip(NAMES, LO.tolist(), HI.tolist(), strict=True))
times = SUB * DT * np.arange(len(y) + 1)


def rinit(theta_, key, covars, t0):
    a, b = jax.random.split(key)
    return dict(zip(STATES, (float(y[0]) + jax.random.normal(a), *jax.random.uniform(b, (3,))), strict=True))


def dmeas(Y_, X_, theta_, covars, t):
    return jax.scipy.stats.norm.logpdf(Y_["y"], X_["V"], theta_["sy"])


def build():
    @pp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        z = jax.random.normal(key, X_["V"].shape)
        moved = substep(jnp, [X_[s] for s in STATES], [theta_[n] for n in NAMES], covars["I"], z)
        return dict(zip(STATES, moved, strict=True))

    struct = pp.Pomp(
        ys=pd.DataFrame({"y": y}, index=times[1:]),
        t0=0.0,
        nstep=SUB,
        statenames=STATES,
        covars=pd.DataFrame({"I": np.r_[current, current[-1]]}, index=times - DT / 2),
        order="constant",
        theta=pp.PompParameters({n: (lo + hi) / 2 for n, lo, hi in BOUNDS}),
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        par_trans=pp.ParTrans(
            to_est=lambda p: {n: (p[n] - lo) / (hi - lo) for n, lo, hi in BOUNDS},
            from_est=lambda p: {
                n: lo + (hi - lo) * jnp.abs(p[n] - 2 * jnp.round(p[n] / 2)) for n, lo, hi in BOUNDS
            },
        ),
    ).to_struct()
    assert list(struct.param_names) == NAMES
    walk = pp.RWSigma(dict.fromkeys(NAMES, 0.03))
    if args.passes > 1:  # from 0.5% of each range to a twentieth of that; pypomp counts in 50 passes
        walk = pp.RWSigma(dict.fromkeys(NAMES, 0.005)).geometric_cooling(0.05 ** (50 / args.passes))
    return jax.jit(lambda swarm, keys: pp.functional.mif(struct, swarm, args.N, args.passes, walk, keys))


def inputs(seed):
    swarm = LO + (HI - LO) * np.random.default_rng(seed).random((1, args.N, D))
    return jnp.asarray(swarm), jax.random.split(jax.random.key(seed, impl="philox4x32"), 1)


compiled = build().lower(*inputs(0)).compile()
if args.passes > 1:
    began = time.process_time()
    swarm = np.asarray(compiled(*inputs(1))[2][0])
    print(time.process_time() - began, *swarm.mean(axis=0))
else:
    serve(lambda seed: jax.block_until_ready(compiled(*inputs(seed)))[0], args)
