"""Arguments, exit statuses and messages."""

import os
import socket
import subprocess
import sys
from importlib.metadata import version
from unittest.mock import Mock

import pytest

from qiskit_cluster.cli import main, running


@pytest.fixture
def command(write):
    file = write('include "qelib1.inc"; qreg q[2]; ry(1) q[0]; cx q[0], q[1];')
    return ["estimate", str(file), "--max-qubits", "2", "--observable", "Z1"]


@pytest.fixture
def estimator(monkeypatch):
    """An estimator whose job is interrupted by Ctrl-C."""
    estimator = Mock()
    estimator.return_value.run.return_value.result.side_effect = KeyboardInterrupt
    monkeypatch.setattr("qiskit_cluster.ClusterEstimator", estimator)
    return estimator


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"qiskit-cluster {version('qiskit-cluster')}\n"


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (["--max-qubits", "0"], "whole number from 1"),
        (["--max-shots", "1.000"], "whole number"),
        (["--seed", "-1"], "whole number from 0"),
        (["--precision", "nan"], "NaN or infinite"),
        (["--precision", "0,01"], "not a number"),
        (["--precision", "-0.1"], "negative"),
        (["--parameter", "0.5"], "NAME=VALUE"),
        (["--dask", ""], "empty"),
        (["--observable", "--json"], "expected one argument"),
        (["--top", "3"], "unrecognized"),
    ],
)
def test_bad_arguments(run, command, extra, cause):
    outcome = run(*command, *extra)
    assert cause in outcome.message
    assert outcome.status == 2


def test_missing_arguments(run, command):
    assert "required" in run().message
    assert "--max-qubits, --backend or both" in run("plan", command[1]).message
    assert "no file absent.qasm" in run("plan", "absent.qasm", "--max-qubits", 2).message


def test_options_reach_the_estimator(run, command, estimator):
    options = ["--seed", 0, "--max-shots", "1e6", "--checkpoint", "saved", "--reuse-qubits", "no"]
    run(*command, *options, "--resilience-level", 0)
    estimator.assert_called_once_with(
        mode=None,
        max_qubits=2,
        options={
            "seed": 0,
            "max_shots": 10**6,
            "checkpoint": "saved",
            "reuse_qubits": False,
            "resilience_level": 0,
        },
    )


def test_ctrl_c_cancels_the_job(run, command, estimator):
    outcome = run(*command)
    assert outcome.status == 130
    assert "interrupted" in outcome.message
    estimator().run().cancel.assert_called_once()


def test_a_missing_extra(run, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[dask]"' in run(*command, "--dask", "tcp://127.0.0.1:8786").message


def test_an_unreachable_scheduler(run, command, monkeypatch):
    monkeypatch.setattr(running, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"Dask scheduler at {address}" in run(*command, "--dask", address).message
        assert "scheme" in run(*command, "--dask", address.replace("tcp", "tpc")).message


def test_dask_gives_the_same_result(run, command):
    from distributed import LocalCluster

    command += ["--precision", "0.05", "--seed", "1", "--json"]
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        result = run(*command, "--dask", cluster.scheduler_address).json
    assert result["evs"] == run(*command).json["evs"]


def test_a_closed_pipe_is_silent_and_heavy_imports_are_put_off(command):
    reader, writer = os.pipe()
    os.close(reader)
    try:
        finished = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "qiskit_cluster", *command],
            stdout=writer,
            stderr=subprocess.PIPE,
            text=True,
        )
    finally:
        os.close(writer)
    lines = finished.stderr.splitlines()
    assert finished.returncode == 141
    assert all(line.startswith("import time:") for line in lines)
    imported = {line.split("|")[-1].strip() for line in lines}
    assert not imported & {"qiskit_ibm_runtime", "distributed", "matplotlib"}
