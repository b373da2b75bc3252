cimport cython

cdef double _NAN

@cython.final
cdef class Evidence:
    cdef readonly double heart_rate, premature_beats, ventricular_beats, every_second, every_third
    cdef readonly double ventricular_run, longest_interval, spread, relative_spread, adjusted_pr
    cdef readonly double bundle_block

cdef bint _has_no_run(Evidence seen) noexcept
cpdef bint _is_fast(Evidence seen) noexcept
cpdef bint is_uneven(Evidence seen) noexcept
