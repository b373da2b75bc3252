"""Report what `import` found, and what a TX2 would refuse."""

from typing import Iterator

from edge.analysis.labels import AF, NORMAL, meaning_of
from edge.backends.onnx.export import IR_VERSION, OPSET
from edge.deploy.importing.importer import Imported

_NEWEST_TX2_RUNTIME_OPSET = 15  # of ONNX Runtime 1.10
_THEN = {"Softmax": ", so a softmax follows", "Sigmoid": ", so a sigmoid follows"}


def findings(imported: Imported) -> Iterator[str]:
    """A line for each matter. Each names the flags that overrule it."""
    model, window, output = imported.model, imported.window, imported.output
    settings, (low, high) = model.settings, model.settings.band
    yield (
        f"input    {window.name!r} {window.declared}, read as {window.layout}: "
        f"{window.samples:,} samples, {settings.seconds:.4g} s at {settings.rate:g} Hz "
        "(--layout, --samples)"
    )
    if settings.leads:
        yield f"leads    {', '.join(settings.leads)}, in that order (--leads)"
    sides = [f"high-pass at {low:g} Hz"] * bool(low) + [f"low-pass at {high:g} Hz"] * bool(high)
    scale = "z-scored" if settings.normalise == "zscore" else "in millivolts"
    yield f"signal   {', '.join(sides) or 'unfiltered'}, {scale} (--band, --normalise)"
    apart = "" if output.exclusive or output.function == "Sigmoid" else ", each on its own"
    then = _THEN.get(output.function or "", "") + apart
    yield f"output   {output.name!r} holds {output.form}{then} (--output, --output-name)"
    yield f"classes  {', '.join(map(_with_meaning, model.classes))}"
    if imported.file.retyped:
        yield f"types    {' and '.join(imported.file.retyped)} became float32"
    if imported.unconverted:
        yield f"runs on  ONNX Runtime and TensorRT. It is not converted: {imported.unconverted}"
    else:
        native = "the native kernels, " * imported.runs_natively
        yield f"runs on  {native}NumPy, ONNX Runtime and TensorRT: converted, with the same answers"
    yield f"TX2      {_for_a_tx2(imported)}"


def _with_meaning(name: str) -> str:
    role = {AF: " (rings the af alarm)", NORMAL: " (never an episode)"}
    return name + role.get(meaning_of(name) or "", " (unreadable)" * (name == "noisy"))


def _for_a_tx2(imported: Imported) -> str:
    file, (opset, rewritten, _, _) = imported.file, imported.portability
    changes = []
    if file.opset > OPSET == opset:
        changes.append(f"opset {file.opset} became {OPSET}")
    if file.ir_version > IR_VERSION and opset <= OPSET:
        changes.append(f"IR version {file.ir_version} became {IR_VERSION}")
    if rewritten:
        changes.append(f"{', '.join(rewritten)} became simpler operators")
    outcome = "see the warning" if any(_obstacles(imported)) else "TensorRT 8.2 has all it needs"
    return f"{', '.join(changes)}; {outcome}" if changes else outcome


def _obstacles(imported: Imported) -> Iterator[str]:
    if not imported.unconverted:
        return
    opset, _, unlowered, lacking = imported.portability
    if lacking:
        fallback = ", or run it there with --backend onnx" * (opset <= _NEWEST_TX2_RUNTIME_OPSET)
        yield (
            f"A TX2's TensorRT 8.2 lacks {', '.join(lacking)}. "
            f"Build the network from other operators and export it again{fallback}."
        )
    if opset > OPSET:
        cause = (
            f"for its {', '.join(unlowered)}"
            if unlowered
            else f"as opset {OPSET} answers otherwise"
        )
        yield (
            f"The graph keeps opset {opset}, {cause}. A TX2's TensorRT 8.2 reads up to opset "
            f"{OPSET}, and its ONNX Runtime up to opset {_NEWEST_TX2_RUNTIME_OPSET} and IR "
            f"version 8. Export it with opset_version={OPSET}, or use a newer Jetson."
        )


def warnings(imported: Imported) -> Iterator[str]:
    """What may go wrong later, each with its remedy."""
    yield from _obstacles(imported)
    model, window = imported.model, imported.window
    if window.declared_samples not in (None, window.samples):
        yield (
            f"The network was exported for {window.declared_samples:,} samples, and will get "
            f"{window.samples:,}. Leave out --samples, unless it was trained on that length."
        )
    if imported.output.squashed_twice:
        yield (
            "The output seems to hold probabilities already, and reading them as logits flattens "
            "them. Leave out --output, unless training did the same."
        )
    is_multi_label = not model.exclusive and len(model.classes) == imported.output.size
    if is_multi_label and NORMAL not in map(meaning_of, model.classes):
        yield (
            "The label is the likeliest class, even when all are unlikely. If no class stands "
            "for a normal ECG, add one for that case with --otherwise NAME."
        )
