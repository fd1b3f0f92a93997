import os
import resource
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

from neurogen_sim.cli.main import main

# No test, nor any process that one starts, can reach NeuroMorpho.Org through the default.
os.environ["NEUROGEN_NEUROMORPHO_URL"] = "tests must pass --server"

# A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values."""
    folder = os.environ.get("NEUROGEN_DATA")
    if not folder:
        pytest.skip("needs the real data: set NEUROGEN_DATA to the folder with data/ and emodels/")
    path = Path(folder).resolve()
    if not (path / "data").is_dir():
        pytest.fail(f"NEUROGEN_DATA is {path}, which has no data/; mend or unset it", pytrace=False)
    return path


@pytest.fixture
def largest_file():
    """A stand-in for a full disk: inside the block, no write may go beyond so many bytes."""

    @contextmanager
    def limited(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


@pytest.fixture
def neurogen(capfd):
    """Run the command line in this process: (exit status, stdout, stderr)."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capfd.readouterr())

    return run
