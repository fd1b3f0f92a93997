"""Hadjiabadi's DCGAN on granule and pyramidal cells: MMD by epoch, samples, and lifting to 3D.

Checkpoints go into the result folder, so that --force goes on with an interrupted run.
"""

import numpy as np
from generator_example import draw_cells, run_example

import neurogen_sim as ng
from neurogen_sim.generators.dcgan.images import draw, frame_of, overlap
from neurogen_sim.generators.dcgan.lifting import lift
from neurogen_sim.report.figures import new_figure, save_figure
from neurogen_sim.report.image_sheets import labelled_sheet
from neurogen_sim.validation.comparison import compare_features, mean_scores, measured_keys
from neurogen_sim.validation.detection import detect
from neurogen_sim.validation.shapes import measure_cells, spread_cells

SMALL = {"epochs": 2, "min_cells": 50}
SHOWN = 12
GROWN = 200


def lifting_figures(model, cells, rng):
    """Held-out cells' images, the images of the trees lifted from them, and how they agree."""
    frames = [frame_of(cell, float(model.learned["soma_row"])) for cell in cells]
    images = np.array(list(map(draw, cells, frames)))
    options = model.learned, model.generator.settings.balance, rng
    lifted = [lift(image, *options, frame) for image, frame in zip(images, frames, strict=True)]
    unscaled = [lift(image, *options) for image in images]
    redrawn = np.array(list(map(draw, lifted, frames)))

    def length_error(trees):
        ratios = [tree.length() / cell.length() for tree, cell in zip(trees, cells, strict=True)]
        return np.median(np.abs(np.array(ratios) - 1))

    figures = {
        "cells": len(cells),
        "overlap": np.median(overlap(redrawn, images)),
        "overlap of another cell": np.median(overlap(np.roll(images, 1, axis=0), images)),
        "length error": length_error(lifted),
        "length error with a drawn scale": length_error(unscaled),
    }
    return images, redrawn, figures


def range_figures(real, grown):
    figures = {}
    for name, measure in (("length", ng.Morphology.length), ("sections", lambda c: c.n_sections)):
        ours, theirs = (np.array([measure(cell) for cell in cells]) for cells in (real, grown))
        figures[name] = {
            "real, percentiles 5, 50, 95": np.percentile(ours, [5, 50, 95]),
            "grown, percentiles 5, 50, 95": np.percentile(theirs, [5, 50, 95]),
            "share in the real range": np.mean((ours.min() <= theirs) & (theirs <= ours.max())),
        }
    return figures


def shape_figures(real, held_out, grown):
    """dcgan's cells against the held-out ones, beside those of tns fitted to 500 of the others."""
    seen = [cell for cell in real if cell not in held_out]
    seen = spread_cells(seen, 500)
    reference, figures = measure_cells(held_out), {}
    for name, cells in (("dcgan", grown), ("tns", list(ng.fit(seen).grow(GROWN, axon="none")))):
        shapes = measure_cells(cells)
        found = detect(reference, shapes, measured_keys(reference, shapes), floor_splits=0)
        mvs = mean_scores(compare_features(reference, shapes)).mvs
        figures[name] = {"mvs": mvs, "detection": found.auc, "telling": found.telling}
    return figures


def draw_history(path, history):
    figure, panels = new_figure(1, 2, height=2.6)
    epochs = np.arange(len(history["gap"])) + 1
    for name, values in history.items():
        panels[int(name.endswith("loss"))].plot(epochs, values, label=name.replace("_", " "))
    for axes in panels:
        axes.set(xlabel="epoch", ylim=(0, None))
        axes.legend()
    save_figure(figure, path)


def examine(model, cells, folder, name):
    by_name = {cell.name: cell for cell in cells}
    real = [by_name[own].placed().only(3, 4) for own in model.about["cells"]]
    held_out, rng = [real[index] for index in model.learned["held_out"]], np.random.default_rng(0)
    images, redrawn, lifting = lifting_figures(model, held_out, rng)
    prepared = model.generator.prepare(model.learned)
    sheet = {
        f"Real {name} cells, held out": images[:SHOWN],
        "The trees lifted from them": redrawn[:SHOWN],
        "Generated": np.array([prepared.image(rng) for _ in range(2 * SHOWN)]),
    }
    save_figure(labelled_sheet(sheet), folder / f"dcgan_{name}.png", dpi=90)
    grown = list(model.grow(GROWN, axon="none"))
    draw_cells(folder / f"dcgan_{name}_cells.png", held_out, {"dcgan": grown})
    training = dict(model.about["diagnostics"])
    draw_history(folder / f"dcgan_{name}_training.png", training.pop("history"))
    figures = {"cells": len(real), **training, "lifting": lifting, **range_figures(real, grown)}
    return {**figures, "shape": shape_figures(real, held_out, grown)}


def example(data, folder, small):
    results = {}
    for name in ("granule", "pyramidal"):
        cells = ng.read_cells(data / f"many_{name}.zip")[:: 25 if small else 1]
        checkpoint = str(folder / f"{name}.npz")
        model = ng.fit(cells, "dcgan", checkpoint=checkpoint, **(SMALL if small else {}))
        model.save(folder / f"{name}.ngm")
        results[name] = examine(model, cells, folder, name)
    return results


if __name__ == "__main__":
    run_example(example, __doc__)
