"""The whole algorithm (lag 0) as one jitted lax.scan."""

import jax
import jax.numpy as jnp
from common import HI, LO, SUB, D, parse, serve, substep
from jax import lax, random

args, current, y = parse(__doc__, "--float32")
jax.config.update("jax_enable_x64", not args.float32)
N, lo, hi = args.N, jnp.asarray(LO)[:, None], jnp.asarray(HI)[:, None]


def resample(u, w, cloud):
    """Systematic resampling in O(N), without a search."""
    ends = jnp.floor(N * jnp.cumsum(w)[:-1] + u).astype(jnp.int32)
    ancestors = jnp.cumsum(jnp.zeros(N, jnp.int32).at[ends].add(1, mode="drop"))
    return jnp.full_like(w, 1 / N), jax.tree.map(lambda a: jnp.take(a, ancestors, -1, mode="clip"), cloud)


def step(carry, inputs):
    (w, cloud, Q), (key, current, y) = carry, inputs
    k = random.split(key, 4)
    mean = (cloud[1] @ w)[:, None]
    d = (cloud[1] - mean) * jnp.sqrt(w)
    Q = 0.99 * Q + 0.01 * (d @ d.T)
    low = 1 / (w @ w) < N / 2
    w, (x, theta, s) = lax.cond(low, resample, lambda u, *same: same, random.uniform(k[0]), w, cloud)
    s = jnp.minimum(s * jnp.exp(0.01 * random.normal(k[1], (N,))), 10)
    root = jnp.linalg.cholesky(Q + 1e-6 * jnp.diag(jnp.diag(Q)))
    theta = jnp.clip(0.99 * theta + 0.01 * mean + s * (root @ random.normal(k[2], (D, N))), lo, hi)
    x, _ = lax.scan(lambda x, z: (substep(jnp, x, theta, current, z), None), x, random.normal(k[3], (SUB, N)))
    w = jax.nn.softmax(jnp.log(w) - 0.5 * ((y - x[0]) / theta[1]) ** 2 - jnp.log(theta[1]))
    return (w, (x, theta, s), Q), (jnp.stack(x) @ w, low)


def run(key, current, y):
    k = random.split(key, 5)
    x = (y[0] + random.normal(k[0], (N,)), *random.uniform(k[1], (3, N)))
    cloud = x, lo + (hi - lo) * random.uniform(k[2], (D, N)), 10 * random.uniform(k[3], (N,))
    return lax.scan(step, (jnp.ones(N) / N, cloud, jnp.eye(D)), (random.split(k[4], len(y)), current, y))[1]


def inputs(seed):
    return random.key(seed, impl="philox4x32"), jnp.asarray(current), jnp.asarray(y)


compiled = jax.jit(run).lower(*inputs(0)).compile()
serve(lambda seed: jax.block_until_ready(compiled(*inputs(seed)))[0], args, lambda means: means[:, 0])
