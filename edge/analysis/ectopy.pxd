cimport cython

cdef Py_ssize_t _SHORTEST_RUN, _SHORTEST_SERIES
cdef double _LONGEST_INTERVAL

@cython.final
cdef class Ectopy:
    cdef readonly long long couplets, runs, bigeminy
    cdef object _run_log, _series_log
    cdef str _run_name
    cdef long long _run, _between, _spacing, _series
    cdef double _last, _run_start, _series_start, _series_end
    cpdef add(self, double t, bint is_ectopic)
    cpdef interrupt(self)
    cdef _end_run(self)
    cdef _add_single(self, double t)
    cdef _end_series(self)
