cimport cython
from libc cimport math
from libc.math cimport lrint as round

from edge.analysis.beats cimport BeatDetector, Detection, Heartbeat
from edge.analysis.front_end cimport Second

cdef Py_ssize_t _BEAT_RATE, _CELL_RATE, _WAVE_RATE, _INSTANTS, _CHANNELS, _BEATS_SIZE, _SIZE, _SIDE
cdef double _LAG, _WHOLE_MARK, _LEAST_PROBABILITY, _LEAST_PEAK, _REFRACTORY, _APEX_WITHIN
cdef double _SHORTEST_WAVE
cdef tuple _WAVES, _CLASSES
cdef object _END

cdef class Delineator(BeatDetector):
    cdef Py_ssize_t _rate, _near, _far
    cdef double _start, _delay, _last_beat
    cdef float[::1] _signal
    cdef float[:, ::1] _cells
    cdef double[::1] _nearness, _wave_logits, _wave_starts
    @cython.locals(logits=cython.float[::1])
    cpdef Detection detect(self, Second second)
    @cython.locals(at=Py_ssize_t, beat=Heartbeat)
    cdef list _beats(self, double origin, float[::1] logits)
    @cython.locals(other=Py_ssize_t)
    cdef bint _is_peak(self, Py_ssize_t at) except -1
    @cython.locals(at=Py_ssize_t, apex=Py_ssize_t, best=Py_ssize_t, channel=Py_ssize_t)
    cdef Heartbeat _beat_near(self, Py_ssize_t mark, double origin, float[::1] cell)
    @cython.locals(before=double, after=double, start=double, waves=list)
    cdef list _waves(self, double origin, float[::1] logits)

cdef double _sigmoid(double logit) except? -1
