"""`--record`: the raw signal as EDF+ or BDF+, and the events beside it. See docs/outputs.md."""
