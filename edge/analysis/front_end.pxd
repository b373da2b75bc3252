cimport cython

from edge.analysis.faults cimport RawStats, SignalCheck
from edge.dsp.conditioning cimport Conditioner
from edge.dsp.framing cimport Framer

cdef long _LONGEST_PAUSE

@cython.final
cdef class Second:
    cdef readonly double t, gain, delay
    cdef readonly str reason
    cdef readonly RawStats raw
    cdef readonly bint is_filtered, is_first, is_read, is_closing
    cdef readonly long long age
    cdef readonly object signal
    cdef readonly double[::1] filtered
    cdef float[::1] scaled, scores

@cython.final
cdef class FrontEnd:
    cdef object _settings, _rate_in, _rate_out
    cdef bint _reads_pauses, _was_usable
    cdef readonly Framer framer
    cdef readonly SignalCheck check
    cdef Conditioner _conditioner
    cdef long long _constant_for, _idle_for, _age, _closing
    cdef bint advance(self, Second second) except -1
    cdef bint _is_between_beats(self, Second second) except -1
    cdef _condition(self, Second second, bint is_usable)
