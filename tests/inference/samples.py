"""Small models and simulated data for the tests of inference."""

import numpy as np
import pandas as pd

from jbspec.readers.spec import model_from_mapping


def spec(**keys):
    return model_from_mapping({"jbspec": 1, "name": "test", **keys})


def mean_and_variance(**keys):
    return spec(observed=["y"], means={"y": "mu"}, variances={"y": "v"}, **keys)


def one_factor(indicators=4, **changes):
    names = [f"y{j}" for j in range(1, indicators + 1)]
    keys = {
        "observed": names,
        "latent": ["f"],
        "paths": {f"f -> {y}": 1 if y == "y1" else f"l_{y}" for y in names},
        "means": {y: f"m_{y}" for y in names},
        "variances": {"f": "psi"} | {y: f"e_{y}" for y in names},
    }
    return spec(**keys | changes)


def factor_data(n=200, indicators=4, missing=0.0, seed=1):
    generator = np.random.default_rng(seed)
    x = generator.normal(2, 1, n)
    y = (0.5 * x + generator.normal(size=n))[:, None] + generator.normal(size=(n, indicators)) + 3
    y[:, 1:][generator.random((n, indicators - 1)) < missing] = np.nan
    return pd.DataFrame(y, columns=[f"y{j}" for j in range(1, indicators + 1)]).assign(x=x)


def with_covariance(covariance, n=100, seed=1):
    """Data whose covariance matrix, with divisor n, is exactly this one."""
    noise = np.random.default_rng(seed).normal(size=(n, len(covariance)))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(n)
    return pd.DataFrame(white @ np.linalg.cholesky(covariance).T, columns=[f"y{j + 1}" for j in range(len(covariance))])


# One factor for these three needs a negative residual variance: 1 - 0.8 * 0.7 / 0.4.
HEYWOOD = [[1, 0.8, 0.7], [0.8, 1, 0.4], [0.7, 0.4, 1]]


def growth_data(n=150, waves=7, missing=0.0, gamma=-0.7, sd_gamma=0.15, seed=1):
    generator = np.random.default_rng(seed)
    t = np.arange(waves) + generator.uniform(-0.25, 0.25, (n, waves))
    eta0, eta1, eta2, shape = generator.normal([50, 2.5, -30, gamma], [4, 1, 6, sd_gamma], (n, 4)).T[:, :, None]
    y = eta0 + eta1 * t + eta2 * (np.exp(shape * t) - 1) + generator.normal(size=t.shape)
    missed = (generator.random(t.shape) < missing) & (np.arange(waves) > 0)
    y[missed] = t[missed] = np.nan
    return pd.DataFrame(np.hstack([y, t]), columns=[f"{kind}{j + 1}" for kind in "yt" for j in range(waves)])
