cimport cython

from edge.analysis.front_end cimport Second

cdef double _SLOPE_SECONDS, _QUIET, _LULL, _LULL_LAG, _JOLT, _GAIN_LAG

@cython.final
cdef class Amplitude:
    cdef double[3] _slopes
    cdef list _baselines, _of_beats, _ascending
    cdef double _usual_slope, _usual_gain, _gain
    cdef long long _since_lull
    @cython.locals(step=Py_ssize_t, index=Py_ssize_t, slope=double)
    cdef add(self, Second second)
    @cython.locals(newest=tuple)
    cdef learn(self)
    cdef bint is_quiet(self, int first, int last) noexcept
    cdef bint is_busy(self) noexcept
    cdef bint has_jolted(self) except -1
    cdef bint is_gain_low(self) noexcept
