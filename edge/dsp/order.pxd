cimport cython

@cython.final
cdef class SortedWindow:
    cdef double[::1] _ring, ascending
    cdef Py_ssize_t _oldest, count
    cpdef add(self, double value)
    @cython.locals(oldest=double, carried=double, at=Py_ssize_t)
    cdef drop_oldest(self)
    cpdef double median(self) except? -1
