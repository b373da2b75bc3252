cimport cython
from libc.math cimport lrint as round

from edge.analysis.beats cimport Detection, Heartbeat, time_of
from edge.analysis.intervals cimport IntervalMeter
from edge.analysis.rhythms cimport Evidence, is_uneven

cdef dict _RHYTHMS_BY_KIND, _FINDINGS_BY_KIND
cdef double _RECENT, _NAN, _INFINITY, _PR_SLOPE, _USUAL_RATE
cdef Py_ssize_t _FEWEST_FOR_PATTERN, _FEWEST_BEATS, _FEWEST_FOR_SPREAD

@cython.final
cdef class Totals:
    cdef readonly object seconds, labels
    cdef IntervalMeter meter
    cdef double bundle_block
    cdef long long evenness_known, uneven

@cython.final
cdef class Describer:
    cdef readonly Totals totals
    cdef list _beats
    cdef IntervalMeter _meter
    cdef double _sinus_since, _silence, _silent_at
    cdef doubt_gap(self, Detection found)
    @cython.locals(beat=Heartbeat)
    cdef add(self, str kind, Detection found)
    cpdef describe(self, str kind, Detection found, rate, str alarm)
    @cython.locals(beat=Heartbeat, before=Heartbeat, sinus_low=double)
    @cython.locals(premature=long, ventricular=long, run=long, longest_run=long)
    cdef Evidence _evidence(self, rate, pr, double silence)

cdef _rhythm_of(kind, evidence)
cdef tuple _findings_of(kind, evidence)
cdef dict _fitting(dict intervals, kind)
cdef double _adjusted(pr, rate) except? -1
@cython.locals(beat=Heartbeat, count=long, normal=long)
cdef long _series(list beats, long between) except -1
