cimport cython

from edge.analysis.front_end cimport Second

@cython.final
cdef class Tally:
    cdef object _backend, _model, _labels, _reasons, _gated
    cdef long long _window, _features, _passed, _seconds_summed, _run
    cdef double[:, ::1] _vote_sum
    cdef list _kept
    cdef count(self, str label, str fault, bint is_read)
    @cython.locals(seconds=cython.longlong)
    cdef add_votes(self, Second second, float[:, ::1] by_output)
