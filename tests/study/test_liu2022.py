import subprocess
import sys

import pytest

from tests.study.designs import frames, run_study
from tests.support import ROOT, SHARED


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("liu2022")
    run_study("liu2022", folder, "--replications", 2, "--jobs", 1, report=True)
    return folder


def test_every_fit_converges_and_is_summarised(folder):
    summary, counts, tests, estimates = frames(folder)
    assert (len(counts), len(tests), len(estimates)) == (72 * 6, 72 * 3, 72 * 6 * 2)
    assert estimates.converged.all()
    assert len(summary) == 72 * 3 * (15 + 1 + 11 + 1)  # with the ratio of growth acceleration
    assert set(summary.waves) == {"7-equal", "10-equal", "10-unequal"}
    assert set(summary.model) == {"full", "reduced"}
    assert (summary.relative_bias.isna() == (summary.true == 0)).all()


def test_each_rule_has_the_bias_that_calculus_gives_it(folder):
    # Over an interval of 1.5, the true change is sinh(x) / x times the midpoint rule's, with x = 0.7 * 1.5 / 2.
    rows = frames(folder)[0].query("waves == '7-equal' and parameter == 'mu_eta2' and sd_gamma == 0")
    bias = rows.groupby("change").relative_bias.mean().to_dict()
    assert bias == pytest.approx({"exact": 0, "midpoint": 0.0466, "endpoint": 0.769}, rel=0.03, abs=0.012)


@pytest.mark.shared
def test_the_replication_script_reads_the_papers_tables(folder):
    command = [sys.executable, ROOT / "benchmarks/replication.py", folder, SHARED / "paper.tex"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert any(line.startswith("| 10-equal | 2.5 | 0.05 |") and "(221//102)" in line for line in lines)
    assert any(line.startswith("| `mu_eta2` |") and line.endswith("0.1018 (0.0045, 0.3819) |") for line in lines)
