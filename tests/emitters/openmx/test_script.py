"""The script as a user meets it."""

import re
import subprocess
from dataclasses import replace

import pandas as pd
import pytest

import jbspec
from jbspec import targets
from jbspec.model.errors import JbspecError
from tests.golden import data_file, recorded
from tests.openmx_runs import run_scripts
from tests.portable_models import portable_model
from tests.support import FIXTURES, SHARED, run_cli

needs_openmx = pytest.mark.needs_r("OpenMx", "jsonlite")


def load(spec):
    return jbspec.load(FIXTURES / "specs" / f"{spec}.yaml")


@needs_openmx
@pytest.mark.shared
def test_rscript_reaches_our_optimum_on_ecls_reading(tmp_path):
    spec = tmp_path / "reading.yaml"
    spec.write_text("jbspec: 1\ngrowth: {outcome: R1-R9, time: T1-T9, origin: 60, unit: 12, curve: jenss-bayley}\n")
    script = tmp_path / "out" / "model.R"
    assert run_cli("convert", spec, SHARED / "data" / "ecls.csv", "--to", "openmx", "-o", script).status == 0
    output = subprocess.check_output(["Rscript", script.name], cwd=script.parent, text=True)
    assert float(re.search(r"^-2LL: (.*)$", output, re.MULTILINE)[1]) == pytest.approx(32449.408, abs=0.01)


def bare_script(model, frame, folder):
    folder.mkdir()
    frame.to_csv(folder / "data.csv", index=False)
    (folder / "model.R").write_text(jbspec.emit(model, "openmx"), encoding="utf-8")
    return folder / "model.R"


@needs_openmx
def test_a_script_written_without_data_runs_on_the_users_file(tmp_path):
    plain = ["factor", "groups", "jb_growth_curve_reduced"]
    scripts = [bare_script(load(spec), pd.read_csv(data_file(spec)), tmp_path / spec) for spec in plain]

    mediation = load("mediation")
    coded = replace(mediation, data=replace(mediation.data, missing=(-99.0, "none")))
    untidy = pd.read_csv(data_file("mediation")).astype(object).assign(**{"un.used": "text"})
    untidy.loc[0, "x"], untidy.loc[1, ["m", "y"]], untidy.loc[2, "y"] = -99, None, "none"
    untimed = pd.read_csv(data_file("linear"))
    untimed.loc[3, ["t4", "y4"]] = None
    scripts += [bare_script(coded, untidy, tmp_path / "untidy"), bare_script(load("linear"), untimed, tmp_path / "gap")]

    *runs, cleaned, stopped = run_scripts(scripts)
    assert [run["minus2ll"] for run in runs] == pytest.approx([recorded()[s]["minus2ll"] for s in plain], abs=0.01)
    assert (cleaned["n"], cleaned["minus2ll"]) == (58, pytest.approx(jbspec.fit(coded, untidy).minus2ll, abs=0.01))
    assert "Some times are missing" in stopped["error"]


@needs_openmx
def test_constraints_and_bounds_hold_in_openmx(tmp_path):
    spec = tmp_path / "restricted.yaml"
    restrictions = "constraints: [a^2 + b^2 == 0.3, c > 2 * a]\nparameters: {var_y: {lower: 2}}\n"
    spec.write_text((FIXTURES / "specs" / "mediation.yaml").read_text() + restrictions)
    result = run_cli("verify", spec, data_file("mediation"), "--with", "openmx")
    assert result.status == 0
    assert re.search(r"own optimum .* ok$", result.out, re.MULTILINE)


def test_a_title_stays_text():
    text = jbspec.emit(replace(load("factor"), name='x"); stop("no")\nstop("no")'), "openmx")
    assert not [line for line in text.splitlines() if "stop(" in line and not line.startswith("#")]


def test_the_same_input_gives_the_same_bytes():
    first, second = (portable_model(3) for _ in range(2))
    written = [targets.emit(model, "openmx", targets.Context(sample=sample)) for model, sample in (first, second)]
    assert written[0] == written[1]


def test_groups_need_a_column_or_their_data():
    with pytest.raises(JbspecError, match="no column tells apart"):
        jbspec.emit(replace(load("groups"), group_column=None), "openmx")
