cimport cython

from edge.analysis.ectopy cimport Ectopy

cdef double _PAUSE, _LONG_PAUSE, _SHORTEST_NORMAL, _LONGEST_NORMAL
cdef double _SHORTEST_ESCAPE, _RECENT_WEIGHT, _NN50

@cython.final
cdef class Variability:
    cdef double _usual, _last, _sum, _squares, _difference_squares
    cdef long long _count, _differences, _large
    cdef add(self, double interval, bint is_normal)

@cython.final
cdef class Patterns:
    cdef readonly Variability variability
    cdef object _log
    cdef list _pauses
    cdef Ectopy _ventricular, _atrial
    cdef long long _beats, _intervals
    cdef double _seconds, _last, _last_middle
    cdef double _pause_start, _pause_end
    cdef bint _was_normal, _is_pause_sure
    cdef tuple counted(self)
    @cython.locals(is_joined=bint, is_normal=bint, is_nn=bint, is_run=bint)
    cdef add(self, double t, double middle, str label, bint follows_break, str kind)
    cpdef note_silence(self, double since, double seconds, bint is_sure)
    @cython.locals(start=double, end=double)
    cdef bint is_still(self, double t, bint in_vf) except -1
    cdef _end_pause(self)
    cdef _interrupt(self)
