"""The algorithm of Vavoulis et al. (2012) in plain numpy, for the model `linear.MODEL`."""

import numpy as np

from tests.smoother import linear


def paper_smoother(recording, bounds, rng, *, particles, lag, a, b, c, scale_bounds, dt, **choices):
    """`choices` depart from the paper: `reflect`, a first `q`, and `log`, the parameters on a log scale."""
    log = np.isin([*bounds], choices.get("log", []))
    ends = np.array([*bounds.values()], float)
    ends[log] = np.log(ends[log])
    low, high = ends.T
    time, u = recording.time, recording.inputs["u"]
    s, theta = rng.uniform(*scale_bounds, particles), rng.uniform(low, high, (particles, len(bounds)))
    q, weight = choices.get("q", np.eye(len(bounds))), np.full(particles, 1 / particles)
    path, rows = np.tile(linear.START, (1, particles, 1)), []
    mean, sd = np.zeros((2, len(time), 2))
    centre = covariance = None

    for k in range(len(time)):
        if k:
            s = np.clip(s * np.exp(c * rng.standard_normal(particles)), *scale_bounds)  # step 1b
            eta = (1 - a) * theta + a * centre  # 1c
            q = (1 - b) * q + b * covariance  # 1d
            theta = eta + s[:, None] * rng.multivariate_normal(0 * low, q, particles)  # 1e
            while choices.get("reflect") and ((theta < low) | (theta > high)).any():
                theta = np.where(
                    theta < low, 2 * low - theta, np.where(theta > high, 2 * high - theta, theta)
                )
            theta = np.clip(theta, low, high)
        p = linear.VALUES | dict(zip(bounds, np.where(log, np.exp(theta), theta).T, strict=True))
        x, v = path[-1].T
        if k:
            for t in np.arange(time[k - 1], time[k], dt):  # 1f, by Euler-Maruyama
                kicks = np.sqrt(dt) * rng.standard_normal((2, particles))
                x, v = (
                    x + dt * ((p["gain"] * u[k - 1] - x) / p["tau"] + v) + p["sigma_x"] * kicks[0],
                    v + dt * (-0.3 * v - 0.4 * x + 0.02 * t) + p["sigma_v"] * kicks[1],
                )
            path = np.concatenate([path, [np.column_stack([x, v])]])[-lag - 1 :]

        expected = {
            "y": (x + p["electrode"] * u[k] + p["trend"] * time[k], p["sigma_y"]),
            "z": (v - x / 2, 1.5),
        }
        for name, (middle, spread) in expected.items():  # step 2
            if np.isfinite(sample := recording.observations[name][k]):
                weight = (
                    weight * np.exp(-0.5 * ((sample - middle) / spread) ** 2) / spread / np.sqrt(2 * np.pi)
                )
        evidence = weight.sum()
        weight = weight / evidence

        window = slice(k + 1 - len(path), k + 1)  # step 3
        mean[window] = weight @ path
        sd[window] = np.sqrt(weight @ (path - mean[window, None]) ** 2)
        centre, covariance = weight @ theta, np.cov(theta.T, aweights=weight, bias=True)  # 1a
        natural, ess = np.where(log, np.exp(centre), centre), 1 / (weight @ weight)
        spreads = np.sqrt(np.diag(covariance)) * np.where(log, natural, 1)
        rows.append((natural, spreads, weight @ s, np.log(evidence), ess))
        if ess < particles / 2:
            chosen = np.searchsorted(np.cumsum(weight), (np.arange(particles) + rng.random()) / particles)
            s, theta, path, weight = (
                s[chosen],
                theta[chosen],
                path[:, chosen],
                np.full(particles, 1 / particles),
            )

    names = ("parameter_mean", "parameter_sd", "scale", "log_likelihood", "ess")
    columns = map(np.array, zip(*rows, strict=True))
    return dict(zip(names, columns, strict=True)) | {"mean": mean[:, None], "sd": sd[:, None]}
