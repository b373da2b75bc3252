"""The SVMs that the paper compares itself with, and their features. Each judges one second."""

from typing import Tuple

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from edge.backends.reference import run_layer
from edge.models.graph import Network
from edge.training.examples import RATE
from edge.training.fitting import Batch

Accuracies = Tuple[float, float]  # on the training records, and on the test records


def svm_accuracies(training: Batch, test: Batch) -> Accuracies:
    """An RBF SVM on standardised features. The paper gives no settings, so ours are untuned."""
    svm = make_pipeline(StandardScaler(), SVC(C=10)).fit(*training)
    return svm.score(*training), svm.score(*test)


def fft_magnitudes(seconds: np.ndarray) -> np.ndarray:
    """The sizes of the Fourier coefficients, over the band that the spectrogram keeps."""
    return np.abs(np.fft.rfft(seconds.reshape(-1, RATE)))[:, :64]


def activations(network: Network, images: np.ndarray, layers: int) -> np.ndarray:
    """The output of a network's first `layers`. With -1, that is its 64 features."""
    pieces = np.array_split(images, -(-len(images) // 256))
    for layer in network.layers[:layers]:
        pieces = [run_layer(layer, piece) for piece in pieces]
    return np.concatenate(pieces)
