"""A training run on disk: an .npz of plain arrays, so that loading one never runs code."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from neurogen_sim.errors import NeurogenError, one_line
from neurogen_sim.files import whole_file
from neurogen_sim.generators.base import Arrays

FORMAT_VERSION = 1


def write_checkpoint(path: Path, run: dict[str, Any], arrays: Arrays) -> None:
    """`run` says what is being trained, in JSON's types; only the same run can resume."""
    content: dict[str, Any] = {"format_version": FORMAT_VERSION, "run": json.dumps(run), **arrays}
    with whole_file(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, **content)


def read_checkpoint(path: Path, run: dict[str, Any]) -> Arrays:
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        if (version := int(arrays.pop("format_version"))) > FORMAT_VERSION:
            raise NeurogenError(
                f"{path}: checkpoint format {version} is newer than this release reads "
                f"({FORMAT_VERSION}); upgrade neurogen_sim"
            )
        found = dict(json.loads(str(arrays.pop("run"))))
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise damaged(path, error) from None
    found.setdefault("mirror", run.get("mirror"))  # a checkpoint without it resumes either way
    if changed := [key for key in run if found.get(key) != run[key]]:
        raise NeurogenError(
            f"{path} is the checkpoint of a run with other {' and '.join(changed)}; "
            "repeat that run's command, or name another checkpoint"
        )
    return arrays


def damaged(path: Path, cause: Exception) -> NeurogenError:
    return NeurogenError(
        f"{path}: not a dcgan checkpoint, or a damaged one ({one_line(cause)[:60]}); "
        "name another checkpoint"
    )
