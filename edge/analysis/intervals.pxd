cimport cython

from edge.analysis.beats cimport Detection, Heartbeat
from edge.dsp.order cimport SortedWindow

cdef double _RECENT, _LONGEST_PR, _LONGEST_QT, _NEAR_QRS, _LONGEST_CYCLE, _LEAST_SHARE
cdef Py_ssize_t _CYCLES, _KEPT_WAVES, _KEPT_BEATS, _P, _QRS, _T, _LONGEST_MS, _FEWEST_BEATS

@cython.final
cdef class IntervalMeter:
    cdef int[:, ::1] _counts
    cdef double[:, ::1] _waves, _beats
    cdef Py_ssize_t _first_wave, _wave_count, _first_recent, _first_waiting, _beat_count
    cdef SortedWindow _earlier
    cdef list _recent
    @cython.locals(beat=Heartbeat, name=str, at=Py_ssize_t)
    cdef add(self, Detection found, bint has_p_waves)
    @cython.locals(index=Py_ssize_t, lengths=SortedWindow)
    cdef dict recent(self)
    @cython.locals(lengths=SortedWindow)
    cdef _drop_before(self, double t)
    @cython.locals(number=Py_ssize_t, at=Py_ssize_t, has_p=bint, has_qrs=bint, has_pr=bint)
    cdef _measure(self, double t, double cycle, bint has_p_waves)
    @cython.locals(length=Py_ssize_t, lengths=SortedWindow)
    cdef _count(self, Py_ssize_t interval, double seconds)

@cython.locals(first=Py_ssize_t)
cdef _median(double[::1] ascending, bint is_pr)
