cimport cython

from edge.analysis.alarms.rules cimport Observation
from edge.analysis.amplitude cimport Amplitude
from edge.analysis.beats cimport BeatDetector, Detection, Pulse
from edge.analysis.front_end cimport Second
from edge.analysis.gates cimport ModelGate, Rails

cdef int _SHORT_LEVEL, _VT_LEVEL

@cython.final
cdef class Observer:
    cdef BeatDetector detector
    cdef Pulse pulse
    cdef Amplitude amplitude
    cdef ModelGate _gate
    cdef Rails _rails
    cdef int _levels, _outputs, _vf, _vt, _noisy, _artefact
    cdef double _blocked_until
    cdef Observation observe(self, Second second, Detection found)
    cdef _excuse(self, Second second, double vf)
    cdef double _probability(self, Second second, int output, int level) except? -1
    cdef str _refusal(self, Second second)
