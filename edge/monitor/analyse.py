"""`edge.analyse`. The readers and the report load on first use, so a monitor starts sooner."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Optional, Sequence, Union

from edge.models.store import DEFAULT_MODEL

if TYPE_CHECKING:
    from edge.monitor.analysis import Analysis


def analyse(
    source: Any,
    *,
    rate: Optional[float] = None,
    model: Union[str, Path] = DEFAULT_MODEL,
    lead: Union[str, Sequence[str], None] = None,
    decimal: Optional[str] = None,
    backend: str = "auto",
    precision: Optional[str] = None,
    fusion: str = "stored",
    alarm: Any = None,
    gain: Any = None,
) -> "Analysis":
    """Analyse a whole recording.

    Parameters
    ----------
    source
        A file that `ecg-edge classify` reads, or an array in mV: flat, or samples by leads. A
        twelve-lead model needs the standard twelve, in their order. NaN marks a missing sample.
    rate
        The sampling rate in Hz, of an array or of a file that does not state it.
    model, lead, decimal, backend, precision, fusion, alarm, gain
        As the options of `ecg-edge classify`. `lead` may be a list, and `alarm` a mapping.

    Raises
    ------
    EdgeError
        If the recording cannot be read, or an option is wrong. What the command would warn of
        comes as a RuntimeWarning.

    Examples
    --------
    >>> import edge
    >>> analysis = edge.analyse([0.0] * 2500, rate=250)
    >>> analysis.summary.headline, analysis.episodes.name.tolist()
    ('no verdict (flat-line)', ['unreadable'])
    """
    from edge.monitor.analysis import analysis_of

    return analysis_of(source, rate, lead, decimal, model, backend, precision, fusion, alarm, gain)
