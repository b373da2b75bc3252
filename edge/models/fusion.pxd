cimport cython

cdef class Fusion:
    cdef Py_ssize_t _levels, _outputs, _window, _newest
    cdef readonly long long seconds
    cdef readonly Py_ssize_t level
    cdef float[:, ::1] _weights, _ring
    cdef readonly float[:, ::1] by_output
    cpdef restart(self, long long seconds)
    cpdef add(self, float[::1] scores)
    @cython.locals(level=Py_ssize_t, segments=Py_ssize_t, segment=Py_ssize_t, slot=Py_ssize_t)
    cpdef fuse(self)
