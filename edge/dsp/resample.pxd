cimport cython

from edge.dsp.rates cimport first_sample

@cython.locals(tick=cython.uint, phases=cython.uint, oldest=Py_ssize_t, phase=Py_ssize_t, four=Py_ssize_t, tap=Py_ssize_t)
cpdef interpolate(const double[::1] signal, const double[:, ::1] table, double step, double lag, double[::1] out)

@cython.final
cdef class Resampler:
    cdef double _rate_in
    cdef Py_ssize_t _rate_out, _width
    cdef long long _second, _first
    cdef double[:, ::1] _table
    cdef double[::1] _inputs
    cdef readonly double delay
    @cython.locals(levelled=cython.double[::1])
    cdef resample(self, const double[::1] second, double offset, double[::1] out)
