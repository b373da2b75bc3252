cimport cython

from edge.analysis.front_end cimport Second
from edge.analysis.gates cimport is_at_rails
from edge.dsp.filters cimport Bands

cdef long _PATIENCE, _MOST_PROOF
cdef double _CREST, _HISS, _SOME_WAVES, _MOST_HUM

@cython.final
cdef class Peak:
    cdef readonly double t, height, edge, span

@cython.final
cdef class Scan:
    cdef Bands bands
    cdef Py_ssize_t _stride, _reach
    cdef double[::1] _recent
    cdef double _earlier_height, _height, _edge_height
    @cython.locals(index=Py_ssize_t)
    cpdef list read(self, Second second)
    @cython.locals(apex=Py_ssize_t, near=cython.double[::1])
    cdef Peak _peak(self, Second second, Py_ssize_t end)

@cython.final
cdef class SignalGate:
    cdef readonly bint is_open
    cdef Scan _scan
    cdef object _signs
    cdef readonly long long since_sign
    cdef long long _closed_for
    @cython.locals(peak=Peak, tallest=double, is_sign=bint)
    cpdef tuple read(self, Second second)

cdef bint _looks_like_ecg(Bands bands, double tallest, bint has_hum) except -1
