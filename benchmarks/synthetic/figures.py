"""The paper's figures, from our results."""

from pathlib import Path
from typing import Any, Dict

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from sklearn.manifold import TSNE

from benchmarks.synthetic.baselines import activations
from edge.models.graph import Network
from edge.sources.simulator.heart import RHYTHMS, simulate

_DPI = 80


def draw_rhythms(path: Path) -> None:
    """Eight seconds of each class, from a typical person."""
    figure = Figure((13, 11), layout="constrained")
    for axes, rhythm in zip(figure.subplots(10, 2, sharex=True).T.flat, RHYTHMS):
        millivolts = simulate([(rhythm, 9)], 360)[360:]
        axes.plot(np.arange(len(millivolts)) / 360, millivolts, "k", linewidth=0.7)
        axes.set(xlim=(0, 8), ylim=(-1, 1.6))
        axes.set_title(rhythm, loc="left", fontsize=10, pad=2)
    figure.supxlabel("seconds")
    figure.supylabel("millivolts")
    figure.savefig(path, dpi=_DPI)


def draw_levels(by_level: Dict[str, Any], path: Path) -> None:
    """Accuracy by level, alone and fused."""
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    for (name, accuracies), marker in zip(by_level.items(), "os^"):
        label = "the level alone" if name == "single" else f"fused, {name} weights"
        axes.plot(range(1, len(accuracies) + 1), accuracies, marker=marker, label=label)
    axes.set(xlabel="level (1 to 32 s of signal)", ylabel="test accuracy", ylim=(None, 1))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=_DPI)


def draw_confusions(matrices: Dict[str, np.ndarray], path: Path) -> None:
    """Each true class's predictions, in percent."""
    figure = Figure((15, 7.5), layout="constrained")
    for axes, (title, counts) in zip(figure.subplots(1, len(matrices)), matrices.items()):
        percent = 100 * counts / counts.sum(axis=1, keepdims=True)
        axes.imshow(percent, cmap="Blues", vmin=0, vmax=100)
        for row, column in np.argwhere(percent >= 0.5):
            value = percent[row, column]
            colour = "white" if value > 60 else "black"
            axes.text(column, row, f"{value:.0f}", ha="center", va="center", color=colour, size=8)
        axes.set_xticks(range(len(RHYTHMS)), RHYTHMS, rotation=90)
        axes.set_yticks(range(len(RHYTHMS)), RHYTHMS)
        axes.set(title=f"{title} (%)", xlabel="predicted", ylabel="true")
    figure.savefig(path, dpi=_DPI, bbox_inches="tight")


def draw_embeddings(features: Dict[str, np.ndarray], labels: np.ndarray, path: Path) -> None:
    """t-SNE of the 64 features, one point per test record."""
    figure = Figure((14, 6), layout="constrained")
    for axes, (title, values) in zip(figure.subplots(1, len(features)), features.items()):
        points = TSNE(random_state=0).fit_transform(values)
        for label, rhythm in enumerate(RHYTHMS):
            style = {"color": colormaps["tab20"](label), "marker": "o^sx"[label % 4], "s": 14}
            axes.scatter(*points[labels == label].T, label=rhythm, **style)
        axes.set(title=title, xticks=[], yticks=[])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=_DPI)


def draw_feature_maps(network: Network, images: Dict[str, np.ndarray], path: Path) -> None:
    """Each image, beside the maps of the two convolutions that vary most over all of them."""
    batch = np.stack(list(images.values()))
    columns = {"spectrogram": batch[:, 0]}
    for name, layers in (("conv 1", 1), ("conv 2", 3)):
        maps = activations(network, batch, layers)
        for number in np.argsort(-maps.std(axis=3).mean(axis=(0, 2)))[:3]:
            columns[f"{name}, map {number}"] = maps[:, number]
    figure = Figure((14, 1.7 * len(images)), layout="constrained")
    grid = figure.subplots(len(images), len(columns))
    for column, (title, pictures) in zip(grid.T, columns.items()):
        column[0].set_title(title)
        for axes, picture in zip(column, pictures):
            axes.imshow(picture, origin="lower", aspect="auto", vmin=0, vmax=pictures.max())
            axes.set(xticks=[], yticks=[])
    for axes, rhythm in zip(grid[:, 0], images):
        axes.set_ylabel(rhythm)
    figure.supxlabel("In each picture, time runs to the right and frequency upwards, to 62 Hz")
    figure.savefig(path, dpi=_DPI)
