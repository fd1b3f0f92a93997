"""Fig. 2: 100 cells grown from one layer 3 pyramidal cell, in shape and in firing."""

from argparse import Namespace

import numpy as np
from common import cortical_cells, measured, run_example, show_table, typical
from matplotlib.axes import Axes

from neurogen_sim import Morphology, fit
from neurogen_sim.electro.emodel import SOMA
from neurogen_sim.electro.evaluation import evaluate
from neurogen_sim.electro.instance import NeuronCell
from neurogen_sim.electro.protocol_sets import PAPER_FEATURES, PAPER_STEP
from neurogen_sim.files import write_csv
from neurogen_sim.morphology.cell import DENDRITES
from neurogen_sim.report.cells import draw_cell, scale_bar
from neurogen_sim.report.figures import REAL_COLOR, SYNTHESIZED_COLOR, new_figure, save_figure
from neurogen_sim.report.shape_figures import draw_diagram
from neurogen_sim.validation.comparison import compare_features
from neurogen_sim.validation.scores import fnorm, pooled
from neurogen_sim.validation.shapes import feature_label, spread_cells
from neurogen_sim.validation.topology import radial_bars

EMODEL = "cADpyr_L3TPC"

#: Per feature: the Fnorm of the input cell, then of each synthesized cell.
Fnorms = dict[str, list[float]]


def shape_fnorms(population: list[Morphology], cells: list[Morphology]) -> Fnorms:
    reference, shapes = measured(population), measured(cells)
    return {
        feature_label(key): [fnorm(pooled(reference.sample(key)), v) for v in shapes.sample(key)]
        for key in compare_features(reference, reference)
    }


def firing_fnorms(population: list[Morphology], cells: list[Morphology], axes: Axes) -> Fnorms:
    """Simulate the 120 % step, and draw the first two cells' traces."""
    results = []
    for cell in [*cells, *population]:
        with NeuronCell(cell, EMODEL) as built:
            results.append(evaluate(built, only=[PAPER_STEP], frequency_hz=None))
    for shift, color, result in zip(
        (0, -130), (REAL_COLOR, SYNTHESIZED_COLOR), results, strict=False
    ):
        times, voltages = result.traces[PAPER_STEP, SOMA]
        axes.plot(times, voltages + shift, color=color, linewidth=0.8)
    axes.set(title="120% of threshold", xlabel="Time (ms)", yticks=[], xlim=(500, None))
    axes.spines.left.set_visible(False)
    fnorms = {}
    for name in PAPER_FEATURES:
        features = [result.features.get((PAPER_STEP, SOMA, name)) for result in results]
        values = [feature.value if feature else np.nan for feature in features]
        fnorms[name] = [fnorm(values[len(cells) :], value) for value in values[: len(cells)]]
    return {name: values for name, values in fnorms.items() if not np.isnan(values[1:]).all()}


def draw_fnorms(axes: Axes, fnorms: Fnorms) -> list[float]:
    """Draw them; return the counts, the input's mean |Fnorm| and its mean gap to the offspring."""
    table = np.array(list(fnorms.values()))
    own, grown = table[:, 0], table[:, 1:]
    low, median, high = np.nanpercentile(grown, [10, 50, 90], axis=1)
    places = np.arange(len(fnorms))
    axes.axhline(0, color="#cccccc", zorder=0)
    axes.vlines(places, low, high, color=SYNTHESIZED_COLOR, alpha=0.4, linewidth=3)
    axes.plot(places, median, "_", color=SYNTHESIZED_COLOR, label="Synthesized: median, 80%")
    axes.plot(places, own, "o", color=REAL_COLOR, ms=3.5, label="Input cell")
    axes.set_xticks(places, list(fnorms), rotation=90, fontsize=7)
    axes.set(ylabel="Fnorm", xlim=(-1, len(fnorms)))
    return [*grown.shape, np.nanmean(abs(own)), np.nanmean(abs(grown - own[:, None]))]


def main(options: Namespace) -> None:
    n, simulated, references = (10, 1, 3) if options.small else (100, 6, 10)
    population = cortical_cells(options, "L3_TPC:A")
    real = typical(population, *DENDRITES)
    grown = list(fit([real], options.method, seed=options.seed).grow(n, options.seed))
    figure, grid = new_figure(2, 3, height=7, width_ratios=[2, 1, 1.4], height_ratios=[1.2, 1])
    (picture, diagram, traces), (shape, spare, firing) = grid
    spare.remove()
    shape.set_subplotspec(shape.get_gridspec()[1, :2])
    for place, cell in enumerate([real, *grown[:3]]):
        draw_cell(picture, cell, SYNTHESIZED_COLOR if place else REAL_COLOR, at=(300 * place, 0))
    picture.set_title("The input, and three of its offspring")
    picture.set_axis_off()
    scale_bar(picture)
    draw_diagram(
        diagram, np.vstack([radial_bars(c.only(*DENDRITES)) for c in grown]), SYNTHESIZED_COLOR
    )
    draw_diagram(diagram, radial_bars(real.only(*DENDRITES)), REAL_COLOR)
    diagram.set_title("Persistence diagrams")

    others = [cell for cell in population if cell is not real]
    some = spread_cells(others, references)
    fnorms = {
        "shape": shape_fnorms(population, [real, *grown]),
        "firing": firing_fnorms(some, [real, *grown[:simulated]], traces),
    }
    rows = [
        [kind, *draw_fnorms(axes, fnorms[kind])]
        for kind, axes in zip(fnorms, (shape, firing), strict=True)
    ]
    shape.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    save_figure(figure, options.output / "fig2_single_cell.png")
    write_csv(
        options.output / "fnorm.csv",
        ["feature", "cell", "fnorm"],
        (
            (feature, cell.name, value)
            for table in fnorms.values()
            for feature, values in table.items()
            for cell, value in zip([real, *grown], values, strict=False)
        ),
    )
    columns = ["kind", "features", "cells", "input_from_population", "offspring_from_input"]
    show_table(options.output / "mean_fnorm.csv", columns, rows)


if __name__ == "__main__":
    run_example(main, __doc__)
