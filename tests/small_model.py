"""A model that is quick to build and to check, and sure enough of its labels for a parity check."""

from dataclasses import replace

from edge.deploy.calibrate import gather_histograms, scales_from_histograms
from edge.tasks.rhythm.task import simulated_signals
from tests.models_for_tests import random_model


def small_model(seed=0, levels=2):
    model = random_model(convs_per_stage=1, classes=3, levels=levels, maps=4, seed=seed)
    for network in model.networks:
        network.layers[-1].bias[0] += 1
    return replace(model, name="small")


def calibrated(model, method="min-max"):
    windows = simulated_signals(model, model.window_seconds, range(100, 120))
    histograms = gather_histograms(model, windows)
    return model.replaced(scales=scales_from_histograms(model, histograms, method))
