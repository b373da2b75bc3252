cimport cython

from edge.analysis.front_end cimport Second

cdef double _RATE_SPAN, _LONG_PAUSE
cdef Py_ssize_t _KEPT_BEATS

@cython.final
cdef class Heartbeat:
    cdef readonly double t, bundle_block
    cdef readonly str label
    cdef readonly bint is_ventricular

cpdef double time_of(Heartbeat beat) noexcept

@cython.final
cdef class Detection:
    cdef readonly list beats, waves
    cdef readonly double certain_until

cdef class BeatDetector:
    cdef public bint takes_artefact, is_open
    cpdef Detection detect(self, Second second)

@cython.final
cdef class Pulse:
    cdef readonly double silent_since, silence, certain_until
    cdef readonly list beats
    cdef bint _has_heard
    cdef double _heard, _seconds
    cdef long long _intervals
    @cython.locals(beat=Heartbeat)
    cpdef add(self, list beats, double certain_until)
    cpdef lose_track(self, double until)
    cdef double silence_with(self, list beats, double certain_until) except? -1
    cdef expect_beats(self, double since)
    @cython.locals(first=Py_ssize_t, interval=double)
    cpdef rate(self)
    cdef _reach(self, double t)
