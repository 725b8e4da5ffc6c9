import os
import subprocess
import sys
from functools import partial

import pytest
from click.testing import CliRunner

from tnbp.cli import infer
from tnbp.cli.main import main

PROGRAM = """
import atexit, warnings
from tnbp.cli import infer
from tnbp.cli.main import main

def work(**options):
    print("finished work")
    {action}

atexit.register(print, "teardown")
infer.command.callback = work
main(["infer", "model.uai"])
"""


def run(action):
    command = [sys.executable, "-c", PROGRAM.format(action=action)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    return done.returncode, done.stdout, done.stderr


def test_a_warning_is_one_plain_line():
    outcome = run(r"warnings.warn('the workers\n  are gone', RuntimeWarning)")
    assert outcome == (0, "finished work\nteardown\n", "Warning: the workers are gone\n")


def test_an_interrupt_flushes_the_output_and_skips_teardown():
    assert run("raise KeyboardInterrupt") == (130, "finished work\n", "Interrupted.\n")


def test_an_interrupt_spares_a_host_process(monkeypatch):
    def interrupt(**options):
        raise KeyboardInterrupt

    monkeypatch.setattr(infer.command, "callback", interrupt)
    result = CliRunner().invoke(main, ["infer", "model.uai"])
    assert (result.exit_code, result.stderr) == (130, "Interrupted.\n")


@pytest.mark.parametrize("encoding", ["cp1252", "cp437"])
def test_a_narrow_encoding_gets_the_signs_spelt_out(encoding):
    program = (
        "import click; from tnbp.cli.encoding import spell_out_missing_signs as spell; "
        "spell(); click.echo('\\u03b3 \\u2192 \\u4e00')"
    )
    environment = {**os.environ, "PYTHONIOENCODING": encoding}
    run = partial(subprocess.check_output, env=environment, encoding=encoding)
    assert run([sys.executable, "-c", program]) == "gamma -> \\u4e00\n"
    assert "gamma" in run([sys.executable, "-m", "tnbp", "polar", "--help"])


def test_termination_unwinds_like_an_interrupt():
    outcome = run("import signal; signal.raise_signal(signal.SIGTERM)")
    assert outcome == (130, "finished work\n", "Interrupted.\n")


def test_disabled_compilation_is_refused_in_one_line():
    command = [sys.executable, "-m", "tnbp", "compare", "--shots", "2", "--decoders", "map"]
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].endswith("unset NUMBA_DISABLE_JIT")
