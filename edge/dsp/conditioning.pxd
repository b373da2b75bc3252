cimport cython
from libc cimport math

from edge.dsp.filters cimport Filter
from edge.dsp.order cimport SortedWindow
from edge.dsp.resample cimport Resampler

cdef double _SMALLEST_PEAK

@cython.final
cdef class GainControl:
    cdef SortedWindow _peaks
    cdef double _limit
    @cython.locals(typical_peak=double, gain=double)
    cdef double scale(self, double[::1] second, double peak, float[::1] out) except -1

@cython.final
cdef class Conditioner:
    cdef Py_ssize_t _rate, _wait
    cdef double _offset
    cdef readonly double delay
    cdef double[::1] _delayed
    cdef Resampler _resampler
    cdef Filter _filter
    cdef GainControl _gain_control
    cdef double condition(self, const double[::1] second, double[::1] filtered, float[::1] scaled) except -1
