"""The command line that the examples of kde, mcmc, birth-death and dcgan share."""

import argparse
import os
from pathlib import Path

from neurogen_sim import NeurogenError
from neurogen_sim.cli.console import ProgressBars
from neurogen_sim.files import result_folder, write_json
from neurogen_sim.progress import shown_by
from neurogen_sim.report.cells import Row, cell_rows
from neurogen_sim.report.figures import REAL_COLOR, SYNTHESIZED_COLOR, save_figure

SHOWN = 8


def run_example(example, description):
    """Call `example(data folder, output folder, small)`; save and print the figures it returns."""
    parser = argparse.ArgumentParser(description=description)
    data = os.environ.get("NEUROGEN_DATA")
    where = "the folder that holds data/ (default: NEUROGEN_DATA)"
    parser.add_argument("data", type=Path, nargs="?" if data else None, default=data, help=where)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the result folder")
    parser.add_argument("--small", action="store_true", help="a quick try with few cells")
    parser.add_argument("--force", action="store_true", help="replace existing results")
    options = parser.parse_args()
    try:
        folder = result_folder(options.output, force=options.force)
        with shown_by(ProgressBars()):
            figures = example(options.data / "data", folder, options.small)
        write_json(folder / "summary.json", figures)
    except NeurogenError as error:
        raise SystemExit(f"error: {error}") from None
    print((folder / "summary.json").read_text())


def draw_cells(path, real, grown):
    """A row of real cells, if there are any, above a row for each label of `grown`."""
    rows = [Row("Real", real[:: max(len(real) // SHOWN, 1)][:SHOWN], REAL_COLOR)] if real else []
    rows += [Row(label, cells[:SHOWN], SYNTHESIZED_COLOR) for label, cells in grown.items()]
    save_figure(cell_rows(rows), path)
