cimport cython

from edge.analysis.front_end cimport Second

cdef double _CLOSES_ABOVE, _OPENS_BELOW, _VF_OUTWEIGHS, _MOSTLY_PINNED, _MOSTLY_HUM, _LEVEL_HUM

@cython.final
cdef class ModelGate:
    cdef readonly bint is_open
    cdef bint _has_opened
    cdef long long _closed_for, _good_for
    cpdef update(self, double artefact, double vf)

@cython.final
cdef class Rails:
    cdef bint _was_at_rails, _was_saturated
    cdef bint is_saturated(self, Second second) except -1

cpdef bint is_at_rails(Second second) except -1
cpdef bint is_bare_hum(Second second) except -1
