"""Compile a model's engines, check their parity, and only then install them."""

from pathlib import Path
from typing import List, NamedTuple, Optional

from edge.backends.choice import open_named
from edge.backends.tensorrt.backend import checked_platform
from edge.backends.tensorrt.compiler import cubin_for
from edge.deploy.parity import (
    STREAMS,
    Agreement,
    Report,
    Signals,
    check_parity,
    parity_advice,
    parity_fault,
    parity_signals,
)
from edge.engines.cache import EngineKey, EnginesUnusable, install_engines
from edge.engines.plans import engine_key, plans_from_model
from edge.errors import EdgeError
from edge.models.base import AnyModel


class Built(NamedTuple):
    """Engines that passed the parity check."""

    key: EngineKey
    path: Path
    agreements: List[Agreement]


def reason_to_build(model: AnyModel, precision: Optional[str]) -> Optional[str]:
    """Why the installed engines will not do, or None if they load and run."""
    try:
        open_named("tensorrt", model, STREAMS, precision).close()
    except EnginesUnusable as unusable:
        return unusable.reason
    return None


def build_engines(
    model: AnyModel,
    precision: Optional[str] = None,
    signals: Optional[Signals] = None,
    report: Report = lambda stage, done, total: None,
) -> Built:
    """Build, and check on `signals` or else on simulated ones. A failure installs nothing."""
    platform, precision = checked_platform(precision)
    key = engine_key(model, precision, platform)
    if model.streamed:
        cubin_for(platform)  # a missing compiler should not show only after minutes of building
    stage = f"building {precision} engines"
    plans = plans_from_model(model, key, lambda done: report(stage, done, len(model.parts)))
    with open_named("tensorrt", model, STREAMS, precision, plans=plans) as backend:
        agreements = check_parity(backend, signals or parity_signals(model), report)
    fault = parity_fault(agreements)
    if fault:
        raise EdgeError(
            f"The {precision} engines were not installed: {fault}. {parity_advice(precision)}"
        )
    return Built(key, install_engines(key, plans), agreements)
