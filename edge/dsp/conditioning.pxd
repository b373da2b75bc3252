cimport cython
from libc cimport math
from libc.math cimport lrint as round

from edge.dsp.filters cimport Filter
from edge.dsp.order cimport SortedWindow
from edge.dsp.resample cimport Resampler

cdef double _SMALLEST_PEAK, _SMALLEST_SIZE, _MOST_LIFT
cdef double _SPIKE_WIDTH, _SPIKE_AREA, _LEAST_SPIKE, _MOST_SPIKE, _MOST_CLIPPING

@cython.final
cdef class GainControl:
    cdef SortedWindow _peaks, _held_peaks
    cdef double _limit, _last_peak
    @cython.locals(typical=double)
    cpdef double follow(self, double peak) except -1
    cdef double scale(self, double[::1] second, double peak, float[::1] out) except -1

cpdef Py_ssize_t spike_width(Py_ssize_t rate) noexcept

@cython.locals(width=Py_ssize_t, index=Py_ssize_t, lowest=double, highest=double, low=double, high=double, reach=double)
cpdef const double[::1] clip_spikes(const double[::1] second)

@cython.final
cdef class Conditioner:
    cdef Py_ssize_t _rate, _wait
    cdef double _offset
    cdef readonly double delay
    cdef double[::1] _delayed
    cdef Resampler _resampler
    cdef Filter _filter
    cdef readonly GainControl gain_control
    cdef bint _limits_spikes
    cdef double condition(self, const double[::1] second, double[::1] filtered, float[::1] scaled) except -1
