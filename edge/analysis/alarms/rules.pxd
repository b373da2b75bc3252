cimport cython

from edge.analysis.beats cimport Heartbeat, Pulse

cdef Py_ssize_t _TACHY_BEATS, _BRADY_BEATS, _VT_BEATS, _BEATS_TO_END_VF, _SURE_ONSET, _LIKELY_ONSET
cdef double _RATE_MARGIN, _VF_LIKELY, _VF_POSSIBLE, _VF_SURE, _VT_LIKELY, _SHORTEST_ESCAPE, _LONGEST_TACHY_COUNT

@cython.final
cdef class Observation:
    cdef public double t, vf, vt
    cdef readonly str fault, label
    cdef readonly Pulse pulse
    cdef readonly list new_beats, seen_beats
    cdef readonly bint is_arrested
    cpdef bint is_vf_likely(self) noexcept
    cdef double vf_or_flutter(self) noexcept

@cython.final
cdef class Latch:
    cdef readonly str name
    cdef readonly double limit
    cdef readonly bint active, sounds_in_arrest
    cdef object since
    cdef double _onset, _began
    cdef long long _end, _lapse, _held, _failed
    cdef bint is_fresh(self) noexcept
    cpdef update(self, double t, since, list changes, bint overruled, bint is_sure=*)

# A rule runs without a line here too, only a little slower.
cpdef _vf_since(Observation seen, Latch latch)
@cython.locals(at=Py_ssize_t, run=Py_ssize_t)
cpdef _vt_since(Observation seen, Latch latch)
@cython.locals(count=Py_ssize_t)
cpdef _fast_since(Observation seen, Latch latch)
cpdef _slow_since(Observation seen, Latch latch)
cpdef _af_since(Observation seen, Latch latch)
cpdef _lost_since(Observation seen, Latch latch)
@cython.locals(first=Heartbeat, last=Heartbeat)
cdef double _rate_of(list beats) except? -1

@cython.final
cdef class _Asystole:
    cdef bint active
    cdef double _limit
    cdef list _beats
    cdef str _message
    cdef update(self, Observation seen, bint in_vf, list changes)

@cython.final
cdef class Alarms:
    cdef _Asystole _asystole
    cdef Latch vf, _vt
    cdef list _others
    cdef long long _beats_since_vf
    cdef double _last_beat
    cdef set _rang
    cdef str rhythm(self)
    @cython.locals(latch=Latch)
    cpdef tuple update(self, Observation seen)
    @cython.locals(beat=Heartbeat)
    cdef _update_vf(self, Observation seen, list changes)
