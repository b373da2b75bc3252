cimport cython

from edge.analysis.beats cimport Detection, Heartbeat
from edge.dsp.order cimport SortedWindow

cdef double _RECENT, _LONGEST_PR, _LONGEST_QT, _NEAR_QRS, _LONGEST_CYCLE, _LEAST_SHARE
cdef Py_ssize_t _CYCLES, _KEPT_WAVES, _LONGEST_MS, _FEWEST_BEATS

@cython.final
cdef class IntervalMeter:
    cdef int[:, ::1] _counts
    cdef list _waves, _waiting, _earlier, _times, _recent
    @cython.locals(beat=Heartbeat, lengths=SortedWindow)
    cdef add(self, Detection found, bint has_p_waves)
    @cython.locals(index=Py_ssize_t, lengths=SortedWindow)
    cdef dict recent(self)
    @cython.locals(start=double, end=double, name=str, has_p=bint, has_qrs=bint, has_pr=bint)
    @cython.locals(index=Py_ssize_t, length=Py_ssize_t, seconds=double, lengths=SortedWindow)
    cdef _measure(self, double t, double cycle, bint has_p_waves)

@cython.locals(first=Py_ssize_t)
cdef _median(double[::1] ascending, bint is_pr)
