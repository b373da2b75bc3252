cimport cython

from edge.analysis.beats cimport BeatDetector, Detection, Heartbeat
from edge.analysis.front_end cimport Second
from edge.analysis.signal_gate cimport Peak, SignalGate
from edge.dsp.order cimport SortedWindow

cdef double _REFRACTORY, _ENVELOPE_LAG, _T_WAVE_WITHIN, _LONGEST_SEARCH
cdef double _THRESHOLD, _MISSED, _BLUNT, _SHARP_EDGE, _SHARP_HEIGHT
cdef Py_ssize_t _MEMORY, _FEW_BEATS

cdef class QrsDetector(BeatDetector):
    cdef SignalGate _gate
    cdef SortedWindow _heights, _noise, _intervals
    cdef Peak _last, _pending, _passed_over
    @cython.locals(peak=Peak, now=double)
    cpdef Detection detect(self, Second second)
    @cython.locals(peak=Peak, tallest=Peak)
    cdef _learn(self, double now, list peaks)
    cdef _judge(self, Peak peak, list beats)
    cdef _accept(self, Peak peak, list beats)
