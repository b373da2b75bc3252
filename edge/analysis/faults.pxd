cimport cython
from libc cimport math

from edge.dsp.order cimport SortedWindow

cdef double _LARGEST_VALUE, _DITHER_STEPS, _PINNED_MARGIN, _WILD, _INFINITY, _TURN
cdef Py_ssize_t _HUM_BLOCKS

@cython.final
cdef class RawStats:
    cdef readonly bint is_whole
    cdef readonly double span, mean, smallest_step, pinned, hum
    @cython.locals(smallest_step=double, pinned=Py_ssize_t)
    cpdef measure(self, double[::1] samples)

@cython.locals(block=Py_ssize_t, hertz=double, number=Py_ssize_t, index=Py_ssize_t)
cdef double _hum(double[::1] samples) except? -1
cdef double _tone(double last, double before, double turn) except? -1

@cython.final
cdef class SignalCheck:
    cdef readonly long long bridged
    cdef long long _hole, _constant
    cdef double _rate, _last_value, _step
    cdef bint is_lively, _was_lively, _keeps_spikes
    cdef SortedWindow _means, _spans
    cdef str screen(self, double[::1] samples, str fault, RawStats raw)
    cdef bint _is_flat(self, double[::1] samples, RawStats raw) except -1
