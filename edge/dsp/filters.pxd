cimport cython

@cython.final
cdef class Filter:
    cdef double[::1] _rows
    cdef Py_ssize_t _count
    @cython.locals(at=Py_ssize_t)
    cdef double step(self, Py_ssize_t section, double sample) noexcept
    @cython.locals(sample=double, peak=double)
    cpdef double process(self, double[::1] samples) except? -1
