from libc cimport math

cdef double _ROUNDING_MARGIN

cpdef long long first_sample(double second, double rate) noexcept
