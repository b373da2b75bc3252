"""The structs that cross into C, whose headers explain each field."""

from ctypes import Structure, c_double, c_int32, c_int64, c_uint32, c_void_p
from typing import Any, List, Tuple

import numpy as np

ABI = 4
NONE = -1
MOST_ROWS, MOST_CONDITIONS = 32, 4
MOST_BEATS, MOST_WAVES, MOST_PEAKS = 16, 128, 256
ALARM_COUNT, REASON_COUNT = 7, 10
OUTCOMES = {"<": 1, "<=": 3, ">": 4, ">=": 6}


def _struct(name: str, *fields: Tuple[Any, str]) -> Any:
    """Each of `fields` is a type, and the names that have it."""
    listed: List[Tuple[str, Any]] = [
        (each, kind) for kind, names in fields for each in names.split()
    ]
    return type(name, (Structure,), {"_fields_": listed, "__slots__": ()})


Constants = _struct("constants", (c_void_p, "module names values"))
Condition = _struct("condition", (c_int32, "measure outcomes"), (c_double, "limit"))
Definition = _struct(
    "definition",
    (c_uint32, "kinds"),
    (c_int32, "count"),
    (Condition * MOST_CONDITIONS, "conditions"),
)
Table = _struct(
    "table",
    (Definition * MOST_ROWS, "rhythms findings"),
    (c_int32, "rhythm_count finding_count kind_count sinus af flutter vt vf sinus_arrhythmia"),
    (c_uint32, "with_p_waves without_intervals without_premature"),
)
NAMED_OUTPUTS = "normal af other noisy artefact vf vt"
Outputs = _struct("outputs", (c_int32, NAMED_OUTPUTS), (c_int32 * MOST_ROWS, "of_kind"))
Model = _struct(
    "model",
    (c_void_p, "table fusion_table class_of group_of"),
    (c_int32, "rate levels classes outputs groups features marks"),
    (Outputs, "named"),
)
Conditioning = _struct(
    "conditioning",
    (c_void_p, "sections table filter_state raw delayed spare"),
    (c_double, "rate_in delay gain_limit"),
    (c_int32, "rate_out section_count phases width wait gain_seconds"),
)
Scanning = _struct("scanning", (c_void_p, "bank recent"), (c_int32, "stride reach"))
Setup = _struct(
    "setup",
    (c_void_p, "model"),
    (Conditioning, "conditioning"),
    (Scanning, "scanning"),
    (c_void_p, "limits marked_signal history by_output totals labels vote_sum interval_counts"),
    (c_int64, "number"),
)
Count = _struct("count", (c_double, "seconds first"))
Totals = _struct(
    "totals",
    (c_double, "seconds mean_rate"),
    (c_int64, "bridged rang passed seconds_summed"),
    (Count * REASON_COUNT, "reasons gated"),
    (c_int64 * MOST_ROWS, "rhythms findings"),
    (c_int64 * 26, "labels"),
    (c_int64, "evenness_known uneven"),
    (c_double, "bundle_block"),
)
Batch = _struct(
    "batch",
    (c_int32, "capacity count input_count"),
    (c_void_p, "seconds filtered streams ages signals results verdicts by_class step engine"),
)

_WHOLE_NUMBERS = "rhythm findings number label level reason stretch input beat_count wave_count"
VERDICT = np.dtype(
    [
        ("t", "f8"),
        ("heart_rate", "f8"),
        ("intervals", "f8", 4),
        *((name, "i4") for name in _WHOLE_NUMBERS.split()),
        ("beat_times", "f8", MOST_BEATS),
        ("beat_labels", "u1", MOST_BEATS),
        ("alarm_count", "i4"),
        ("alarms", [("alarm", "i4"), ("how", "i4"), ("since", "f8")], ALARM_COUNT),
        ("waves", [("name", "i8"), ("start", "f8"), ("end", "f8")], MOST_WAVES),
    ],
    align=True,
)
