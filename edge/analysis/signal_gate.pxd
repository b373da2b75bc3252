cimport cython

from edge.analysis.front_end cimport Second
from edge.dsp.filters cimport Filter

@cython.final
cdef class Scan:
    cdef Filter _bank
    cdef Py_ssize_t _stride, _reach
    cdef double[::1] _recent
    cdef double _earlier_height, _height, _edge_height
    cdef readonly double power, fast_power, wave_power, edge_power, envelope
    @cython.locals(next_point=Py_ssize_t)
    cpdef list read(self, Second second)
    @cython.locals(apex=Py_ssize_t, near=cython.double[::1])
    cdef tuple _peak(self, Second second, Py_ssize_t end)
