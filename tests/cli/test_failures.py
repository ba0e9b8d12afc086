"""Bad input, interruption and hostile text: the right status, a cure, and nothing lost."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from command_line import sparsegp
from sparsegp import SpInGP
from sparsegp_backends.errors import SolverError


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(SpInGP, "fit", lambda *_, **__: pytest.fail("refused only after the fit"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out data.csv", "is an input"),
        ("--predictions ./data.csv", "is an input"),
        ("--at times.csv --predictions times.csv", "is an input"),
        ("--out absent/m.json", "does not exist"),
        ("--out a.csv --predictions a.csv", "are one file"),
        ("--plot plot.bmp", ".png, .svg or .pdf"),
        ("--plot .", "is a folder"),
        ("--predictions - --json", "both need standard output"),
        ("--forecast 1e12", "limit is 10,000,000"),
        ("--forecast 8y", "--time-unit"),
        ("--forecast -3", "positive"),
        ("--step 1", "add --forecast"),
        ("--at absent.csv", "absent.csv: no such file"),
        ("--kernel Matern(", "--kernel:"),
        ("--noise-variance -1", "--noise-variance must be"),
        ("--interval 0.95", "such as 95"),
        ("--interval 100", "between 1 and 100"),
        ("--prior LogNormal(median=1,sigma=1)", "NAME=PRIOR"),
        ("--prior noise_variance=Other(1)", "--prior:"),
        ("--mean nan", "finite number"),
        ("--mean 1 --trend 1", "leave out --mean"),
        ("--threads 0", "from 1 up"),
        ("--backend other", "btd"),
        ("--value other", "no column 'other'"),
        ("--since 99", "leave no rows"),
    ],
)
def test_bad_requests_are_refused_before_the_fit(frame, no_fitting, flags, message):
    before = Path("data.csv").read_bytes()
    outcome = sparsegp("fit", "data.csv", *flags.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert os.listdir() == ["data.csv"]
    assert Path("data.csv").read_bytes() == before


def test_a_zero_error_with_no_other_noise_names_its_line(frame):
    frame.loc[3, "e"] = 0
    frame.to_csv("data.csv", index=False)
    outcome = sparsegp("loglik", "data.csv", "--error", "e", "--noise-variance", "0")
    assert (outcome.status, "line 5" in outcome.err) == (2, True)


def test_a_redundant_covariate_is_named(frame):
    frame.assign(twice=2 * frame.e + 1).to_csv("data.csv", index=False)
    outcome = sparsegp("fit", "data.csv", "--covariate", "e", "--covariate", "twice")
    assert (outcome.status, "'twice' is constant, or follows" in outcome.err) == (2, True)


def test_a_form_that_the_model_does_not_have_is_bad_usage(frame):
    outcome = sparsegp("loglik", "data.csv", "--kernel", "Constant()", "--form", "precision")
    assert (outcome.status, "precision form needs" in outcome.err) == (2, True)


def test_usage_errors_and_help(frame):
    assert sparsegp().status == sparsegp("predict", "m.json").status == 2
    assert "not a sparsegp model" in sparsegp("predict", "data.csv", "--forecast", "1").err
    assert sparsegp("--version").out.startswith("sparsegp ")
    for command in ("fit", "loglik", "predict", "backends"):
        assert "--json" in sparsegp(command, "--help").out


@pytest.mark.parametrize(
    ("failure", "message"),
    [(KeyboardInterrupt(), "interrupted"), (SolverError("error code -3"), "code -3"),
     (MemoryError(), "out of memory")],
)  # fmt: skip
def test_other_failures_exit_with_1_and_keep_the_old_model(frame, monkeypatch, failure, message):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(SpInGP, "fit", fail)
    Path("m.json").write_text("old")
    outcome = sparsegp("fit", "data.csv", "--kernel", "Matern32()", "--out", "m.json")
    assert (outcome.status, message in outcome.err) == (1, True)
    assert Path("m.json").read_text() == "old"


def test_column_names_stay_text(frame):
    name = "$\\bad{$ [red]\x1b[2J 流量"
    frame[["t", "value"]].rename(columns={"value": name}).to_csv("data.csv", index=False)
    plots = ("--plot", "a.png", "--plot-components", "b.png")
    outcome = sparsegp("fit", "data.csv", "--kernel", "Matern32()", *plots)
    assert outcome.status == 0
    assert "$\\bad{$ [red]\\x1b[2J 流量" in outcome.out
    assert "\x1b" not in outcome.out + outcome.err


def test_progress_on_a_terminal_stays_off_standard_output(frame):
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "sparsegp", "fit", "data.csv", "--json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as run:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # how Linux reports that the terminal's other end has closed
            pass
        os.close(screen)
        assert run.stdout.read().startswith(b'{\n  "n": 60')
    assert b"evaluations, log-likelihood" in shown
