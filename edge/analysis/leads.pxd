cimport cython
from libc cimport math

from edge.analysis.front_end cimport Second

cdef Py_ssize_t _JUDGING_LEVEL, _SECONDS_TO_LEAVE, _SECONDS_TO_RETURN
cdef Py_ssize_t _CELLS, _INSTANTS, _CHANNELS, _SIZE
cdef double _FAINT, _FAULTY, _LEAST_PROBABILITY, _GOOD

@cython.final
cdef class LeadJoin:
    cdef readonly tuple in_use
    cdef Py_ssize_t _count, _levels, _outputs, _main
    cdef bint _delineates
    cdef list _gates
    cdef double[::1] _worth, _weights, _pooled
    cdef double[:, ::1] _history
    cdef Py_ssize_t[::1] _streaks
    @cython.locals(lead=Py_ssize_t, second=Second, main=Second, oldest=cython.longlong, age=cython.longlong)
    cdef Second join(self, list seconds)
    @cython.locals(start=Py_ssize_t)
    cdef double _weight_of(self, Second second) except -1
    @cython.locals(steadiest=Py_ssize_t)
    cdef _choose(self, double best)
    @cython.locals(lead=Py_ssize_t, second=Second, has_good=bint)
    cdef bint _weigh(self, list seconds, Py_ssize_t length, double best) except -1
    @cython.locals(lead=Py_ssize_t, second=Second, output=Py_ssize_t, probability=double)
    cdef _pool_level(self, list seconds, Second main, Py_ssize_t level)
    @cython.locals(lead=Py_ssize_t, second=Second, at=Py_ssize_t, nearness=double, logit=double)
    cdef _pool_beats(self, list seconds, Second main)
