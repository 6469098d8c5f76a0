"""Profile intervals and regression scores beside live OpenMx's."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest

import jbspec
from tests.inference.samples import spec

pytestmark = pytest.mark.needs_r("OpenMx", "jsonlite")

SCRIPT = """
suppressMessages(library(OpenMx))
y <- paste0("y", 1:4)
model <- mxModel("linear", type = "RAM", manifestVars = y, latentVars = c("i", "s"),
  mxPath("i", y, free = FALSE, values = 1),
  mxPath("s", y, free = FALSE, labels = paste0("data.t", 1:4)),
  mxPath("one", c("i", "s"), values = c(10, 1), labels = c("mu_i", "mu_s")),
  mxPath(c("i", "s"), arrows = 2, connect = "unique.pairs", values = c(4, 0.1, 1),
         labels = c("psi_ii", "psi_is", "psi_ss")),
  mxPath(y, arrows = 2, values = 1, labels = "theta"),
  mxAlgebra(psi_ii / (psi_ii + theta), name = "icc"),
  mxCI(c("mu_s", "psi_ii", "psi_is", "theta", "icc")),
  mxData(read.csv("data.csv"), "raw"))
fit <- mxRun(model, intervals = TRUE, silent = TRUE)
scores <- mxFactorScores(fit, "Regression", minManifests = 1)
results <- list(intervals = fit$output$confidenceIntervals, scores = scores[, , 1], ses = scores[, , 2])
jsonlite::write_json(results, "results.json", digits = NA)
"""


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    generator = np.random.default_rng(3)
    t = np.arange(4) + generator.uniform(-0.3, 0.3, (25, 4))
    y = generator.normal(10, 2, (25, 1)) + generator.normal(1, 1, (25, 1)) * t + generator.normal(size=t.shape)
    y[:, 1:][generator.random((25, 3)) < 0.2] = np.nan
    data = pd.DataFrame(np.hstack([y, t]), columns=[f"{kind}{j}" for kind in "yt" for j in range(1, 5)])
    folder = tmp_path_factory.mktemp("openmx")
    data.to_csv(folder / "data.csv", index=False)
    (folder / "run.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
    model = spec(
        observed="y1-y4",
        latent=["i", "s"],
        paths={"i -> y1-y4": 1} | {f"s -> y{j}": f"data.t{j}" for j in range(1, 5)},
        means={"i": "mu_i", "s": "mu_s"},
        variances={"i": "psi_ii", "s": "psi_ss", "y1-y4": "theta"},
        covariances={"i <-> s": "psi_is"},
        derived={"icc": "psi_ii / (psi_ii + theta)"},
    )
    return jbspec.fit(model, data), json.loads((folder / "results.json").read_text())


def test_profile_intervals_equal_mxci(both):
    fit, theirs = both
    ours = fit.profile(["mu_s", "psi_ii", "psi_is", "theta", "icc"])[["lower", "estimate", "upper"]]
    expected = np.array(theirs["intervals"])
    # mxCI stops within 0.05 of the wanted -2LL, which is 0.3% of an interval's width.
    assert (abs(ours.to_numpy() - expected) < 0.003 * (expected[:, 2:] - expected[:, :1])).all()


def test_scores_equal_regression_scores(both):
    fit, theirs = both
    np.testing.assert_allclose(fit.scores()[["i", "s"]], theirs["scores"], atol=1e-4)
    np.testing.assert_allclose(fit.scores()[["i_se", "s_se"]], theirs["ses"], atol=1e-4)
