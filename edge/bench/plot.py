"""The plot of batch scaling."""

import io

from edge.bench.results import Result
from edge.extras import require


def scaling_png(result: Result) -> bytes:
    """Time per sample against batch size, a panel per level, shaded up to the 90th percentile."""
    measurements = result.section("scaling")
    levels = list(dict.fromkeys(each.level for each in measurements))
    figure = require("matplotlib.figure", "plots").Figure((1 + 4.5 * len(levels), 4))
    for axes, level in zip(figure.subplots(1, len(levels), squeeze=False)[0], levels):
        contenders = dict.fromkeys(each.contender for each in measurements)
        for contender, marker in zip(contenders, "os^vD<>p"):
            curve = [x for x in measurements if (x.contender, x.level) == (contender, level)]
            batches, medians = [each.batch for each in curve], [each.p50 for each in curve]
            axes.plot(batches, medians, marker=marker, label=contender)
            axes.fill_between(
                batches, medians, [each.p90 or each.p50 for each in curve], alpha=0.15
            )
        axes.set_xscale("log")
        axes.minorticks_off()
        axes.set(xticks=batches, xticklabels=batches, ylim=(0, None))
        axes.set(title=f"Level {level}", xlabel="batch", ylabel="ms per sample")
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.tight_layout()
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=90)
    return png.getvalue()
