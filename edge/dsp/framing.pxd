cimport cython

from edge.dsp.rates cimport first_sample

cdef const double[:] _NO_SAMPLES
cdef object _as_array

@cython.final
cdef class Framer:
    cdef double _rate, _last
    cdef double[::1] _buffer, second
    cdef const double[:] _fed
    cdef readonly long long start
    cdef long long _count
    cdef Py_ssize_t _filled, _taken
    cdef str fault, _missing
    cdef feed(self, samples, str missing)
    @cython.locals(length=Py_ssize_t, count=Py_ssize_t, index=Py_ssize_t)
    cdef bint advance(self) except -1
