"""What each kind of model puts in its manifest, and how it is read back."""

from typing import Tuple

from edge.dsp.beat_windows import BeatWindow
from edge.dsp.conditioning import Conditioning
from edge.dsp.leads import LEADS, LeadSettings
from edge.dsp.stft import Stft
from edge.models.beat_model import BeatModel
from edge.models.entries import (
    Arrays,
    Entry,
    layer_entries,
    network_from,
    settings_entry,
    settings_from,
    tuple_of,
    typed,
)
from edge.models.graph import Shape
from edge.models.kinds import KINDS, AnyModel
from edge.models.leads_model import LeadsModel
from edge.models.model import TRUNK, Finding, Model, level_input_shape, level_seconds

_Head = Tuple[str, str, Tuple[str, ...]]  # name, description and classes


def manifest_entries(model: AnyModel, arrays: Arrays) -> Tuple[Entry, Entry]:
    """The model's settings, and its networks. Their weights join `arrays`."""
    head: Entry = {"name": model.name, "description": model.description, "classes": model.classes}
    if isinstance(model, Model):
        return _rhythm_entries(model, head, arrays)
    head["kind"] = KINDS[type(model)]
    if isinstance(model, BeatModel):
        head["window"] = settings_entry(model.window)
        return head, {"layers": layer_entries(model.network, "beat", arrays)}
    head.update(leads=settings_entry(model.settings), samples=model.step_samples)
    networks: Entry = {"convolutions": layer_entries(model.convolutions, "convolutions", arrays)}
    if model.recurrent is not None:
        head.update(state=model.state_size, attention=model.attention)
        networks["recurrent"] = layer_entries(model.recurrent, "recurrent", arrays)
    return head, networks


def model_from(manifest: Entry, arrays: Arrays) -> AnyModel:
    """The model that `manifest_entries` described."""
    name, description = typed(manifest["name"], str), typed(manifest["description"], str)
    head = (name, description, tuple_of(manifest["classes"], str))
    kind = manifest.get("kind", KINDS[Model])
    if kind == KINDS[Model]:
        return _rhythm_model(head, manifest, arrays)
    if kind == KINDS[BeatModel]:
        window = settings_from(manifest["window"], BeatWindow())
        return BeatModel(*head, window, network_from(manifest["layers"], arrays, window.shape))
    if kind == KINDS[LeadsModel]:
        return _leads_model(head, manifest, arrays)
    raise ValueError(f"it is of the unknown kind {kind!r:.40}")


def _rhythm_entries(model: Model, head: Entry, arrays: Arrays) -> Tuple[Entry, Entry]:
    head.update(
        rate=model.rate,
        conditioning=settings_entry(model.conditioning),
        stft=settings_entry(model.stft),
        fusion_weights=model.fusion_weights,
    )
    layers = {
        part: layer_entries(network, model.part_name(part), arrays)
        for part, network in model.parts.items()
    }
    networks: Entry = {"levels": [layers[level] for level in range(1, model.levels + 1)]}
    if model.findings:
        networks["findings"] = dict(model.findings)
    if model.trunk is not None:
        networks["trunk"] = {"columns": model.trunk.input_shape[-1], "layers": layers[TRUNK]}
    return head, networks


def _rhythm_model(head: _Head, manifest: Entry, arrays: Arrays) -> Model:
    rate = typed(manifest["rate"], int)
    stft = settings_from(manifest["stft"], Stft())
    if stft.hop < 1:
        raise ValueError("its STFT hop is not positive")
    trunk = None
    if "trunk" in manifest:
        shape = (*stft.column_shape, typed(manifest["trunk"]["columns"], int))
        trunk = network_from(manifest["trunk"]["layers"], arrays, shape, softmax=False)

    def shape_of(level: int) -> Shape:
        if trunk is None:
            return level_input_shape(level, rate, stft)
        return (trunk.output_size(), 1, level_seconds(level))

    return Model(
        *head,
        rate=rate,
        conditioning=settings_from(manifest["conditioning"], Conditioning()),
        stft=stft,
        networks=tuple(
            network_from(entries, arrays, shape_of(level))
            for level, entries in enumerate(tuple_of(manifest["levels"], list), 1)
        ),
        fusion_weights=tuple_of(manifest["fusion_weights"], float),
        trunk=trunk,
        findings=tuple(
            Finding(name, typed(label, str))
            for name, label in typed(manifest.get("findings", {}), dict).items()
        ),
    )


def _leads_model(head: _Head, manifest: Entry, arrays: Arrays) -> LeadsModel:
    settings, is_fixed = (
        settings_from(manifest["leads"], LeadSettings()),
        "recurrent" not in manifest,
    )
    shape = (len(LEADS), 1, typed(manifest["samples"], int))
    convolutions = network_from(manifest["convolutions"], arrays, shape, softmax=is_fixed)
    if is_fixed:
        return LeadsModel(*head, settings, convolutions)
    shape = (convolutions.output_size() + typed(manifest["state"], int), 1, 1)
    recurrent = network_from(manifest["recurrent"], arrays, shape, softmax=False)
    return LeadsModel(*head, settings, convolutions, recurrent, typed(manifest["attention"], bool))
