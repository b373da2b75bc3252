"""The sampling rate, in the ways that a header states it."""

import re
from itertools import chain
from typing import Iterator, Match, Optional, Sequence

from edge.dsp.rates import LOWEST_RATE
from edge.sources.files.tables.timestamps import HIGHEST_UNSTATED_RATE, stated_unit
from edge.sources.lead_names import names_other_signal

_NUMBER = r"(?P<number>(?:\d{1,9}(?:[.,]\d{1,20})?|(?<![\w.])\.\d{1,20})(?:e[-+]?\d{1,3})?)"
_VALUE = rf"(?P<between>[^\d]{{0,24}}?){_NUMBER}\W{{0,3}}(?P<kilo>k)?"
_ALONE = r"(?<![\w.,])"  # a number starts here
_TIME_UNIT = r"(?:[mu\u00b5\u03bc]|milli|micro)?s(?:ec(?:ond)?s?)?\b"
_UNIT_BEFORE = rf"[\W_]{{0,3}}(?P<before>{_TIME_UNIT})?"

# The surest wording comes first.
_RATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?:samp(?:le|ling)?[ _-]?(?:rate|freq)|abtast(?:rate|freq)|messrate|chantillonnage"
        r"|muestreo|campionamento|amostragem"
        rf"|(?<![a-z\d])(?:fs|srate|sfreq)(?![a-z\d])){_VALUE}",
        rf"{_ALONE}{_NUMBER} ?(?P<kilo>k)?"
        r"(?:sps\b|(?:samples?|sa?) ?(?:/|per |a )s(?:ec(?:ond)?)?\b)",
        r"(?:samples? ?(?:/|per)[ _]?s(?:ec(?:ond)?)?\b|\bsps\b|(?:sampled|recorded) (?:at|with)"
        rf"(?= ?~?[\d.,]+ ?k?hz)|(?:acquisition|data|scan)[ _]rate(?!.*(?:bps|baud|bit))){_VALUE}",
    )
]
_INTERVALS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_ALONE}{_NUMBER} ?(?P<unit>{_TIME_UNIT}) ?(?:/|per |a )(?:sample|point)",
        r"(?:sampl(?:e|ing)[ _-]?(?:interval|period|time)|abtastintervall"
        r"|time[ _]?(?:step|increment)"
        rf"|delta[ _]?[tx]|sample every|^\W*(?:interval|period|dt|ts|isi)){_UNIT_BEFORE}"
        rf"[^\w.]{{0,6}}{_NUMBER}(?![\d:])\W{{0,3}}(?P<unit>[a-z\u00b5\u03bc]+)?",
    )
]
# These could be another frequency, so they must start their line, and mains is not believed.
_BARE_RATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"^\W*rate\b(?!.*(?:bpm|/ ?min)){_VALUE}",
        rf"^\W*(?:freq(?:uency|uenz)?|sampling|sr|hz)(?P<between>\W{{1,3}}k?hz\W+|\W+?){_NUMBER}"
        r"\W{0,3}(?P<kilo>k)?(?:hz)?\W*$",
        rf"^\W*?(?:e[ck]g\W+(?:at )?)?{_NUMBER} ?(?P<kilo>k)?hz\W*$",
    )
]
_MAINS = (50, 60)
_LOWEST_BELIEVED = 10  # Hz; a longer interval is that of something else
_LONGEST_LINE = 2000


def stated_rate(lines: Sequence[str]) -> Optional[float]:
    """The rate in lines such as `Sample Rate = 250 Hz`, `Interval= 0.004 s` or `4 msec/sample`."""
    lines = [line[:_LONGEST_LINE] for line in lines]
    own = [line for line in lines if not names_other_signal(line)]
    return next(filter(None, chain(_rates(own), _rates(lines))), None)


def restated_rate(line: str, preamble: Sequence[str]) -> Optional[float]:
    """The rate in a line among the samples: in sure words, or in those of the file's header."""
    if not re.search(r"[^\W\d]{2}", line) or not re.search(r"\d", line) or names_other_signal(line):
        return None
    wording = re.sub(r"[\d.,]", "", line)
    is_sure = any(pattern.search(line[:_LONGEST_LINE]) for pattern in (*_RATES, *_INTERVALS))
    is_header = any(re.sub(r"[\d.,]", "", each) == wording for each in preamble[:100])
    return stated_rate([line]) if is_sure or is_header else None


def _rates(lines: Sequence[str]) -> Iterator[Optional[float]]:
    for pattern in _RATES:
        yield from map(_rate, filter(None, map(pattern.search, lines)))
    for pattern in _INTERVALS:
        yield from map(_rate_of_interval, filter(None, map(pattern.search, lines)))
    for pattern in _BARE_RATES:
        for match in filter(None, map(pattern.search, lines)):
            rate = _rate(match) or 0
            if rate >= _LOWEST_BELIEVED and (rate not in _MAINS or "rate" in match[0].lower()):
                yield rate


def _rate(match: Match[str]) -> Optional[float]:
    number, between = match["number"], (match.groupdict().get("between") or "").lower()
    if match["kilo"] or "khz" in between:
        return 1000 * float(number.replace(",", "."))
    if re.fullmatch(r"\d\d?[.,]\d{3}", number):  # no ECG is sampled at 1.000 Hz
        return float(re.sub("[.,]", "", number))
    # In a row of column names, the next digit belongs to another name.
    if re.search(r"[,;\t] *[^\W\d]", between.replace("hz", "")):
        return None
    return float(number.replace(",", "."))


def _rate_of_interval(match: Match[str]) -> Optional[float]:
    interval = float(match["number"].replace(",", "."))
    word = match.groupdict().get("before") or match["unit"]
    unit = stated_unit(word or "")
    if not 1e-30 < interval < 1e30:
        return None
    if unit is not None:
        rate = round(1 / (interval * unit), 6)
        return rate if rate >= _LOWEST_BELIEVED else None
    # With no unit, only a small fraction is surely seconds.
    fits = not word and LOWEST_RATE <= 1 / interval <= HIGHEST_UNSTATED_RATE
    return round(1 / interval, 6) if fits else None
