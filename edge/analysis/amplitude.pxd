cimport cython
from libc.math cimport lrint as round

from edge.analysis.front_end cimport Second
from edge.dsp.order cimport SortedWindow

cdef double _SLOPE_SECONDS, _QUIET

@cython.final
cdef class Amplitude:
    cdef double[3] _slopes
    cdef SortedWindow _of_beats
    @cython.locals(step=Py_ssize_t, index=Py_ssize_t, slope=double)
    cdef bint is_quiet(self, Second second, bint has_beats) except -1
