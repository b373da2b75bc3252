cimport cython

@cython.final
cdef class Filter:
    cdef double[::1] _rows
    cdef Py_ssize_t _count
    @cython.locals(at=Py_ssize_t)
    cdef inline double step(self, Py_ssize_t section, double sample) noexcept
    @cython.locals(first=double, second=double, peak=double, at=Py_ssize_t, is_whole=bint)
    cpdef double process(self, double[::1] samples) except? -1

@cython.final
cdef class Bands:
    cdef Filter _bank
    cdef double[::1] middle, above
    cdef double power, fast_power, low_power, above_power, mean_middle
    cdef split(self, double[::1] signal)
