"""Which of a model's classes mean a normal rhythm, or AF. Any other name is only text."""

import re
from typing import Optional

NORMAL, AF = "normal", "af"
_NORMAL_NAMES = ("normal", "norm", "sinus", "sr", "nsr", "sinus-rhythm", "normal-sinus-rhythm")
_AF_NAMES = ("af", "fine-af", "afib", "a-fib", "atrial-fibrillation")
_MEANINGS = {**dict.fromkeys(_NORMAL_NAMES, NORMAL), **dict.fromkeys(_AF_NAMES, AF)}


def meaning_of(label: Optional[str]) -> Optional[str]:
    """NORMAL, AF or None. Case does not matter, nor what stands between words."""
    return _MEANINGS.get(re.sub("[ _]", "-", (label or "").lower()))
