cimport cython
from libc.stdint cimport int64_t

from edge.analysis.front_end cimport FrontEnd, Second
from edge.analysis.stream cimport Stream

@cython.final
cdef class Block:
    cdef readonly object batch
    cdef readonly Py_ssize_t rows
    cdef Py_ssize_t _capacity, _count, _rate, _first_score
    cdef int64_t[::1] _slots, _ages
    cdef float[:, ::1] _signals, _results
    cdef list _seconds, _steps
    @cython.locals(second=Second, front_end=FrontEnd, lead=Py_ssize_t, seconds=list)
    cpdef bint add(self, Stream stream) except -1
    @cython.locals(stream=Stream)
    cpdef decide(self)
    cpdef clear(self)
