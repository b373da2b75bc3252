cimport cython

from edge.analysis.alarms.rules cimport Observation
from edge.analysis.amplitude cimport Amplitude
from edge.analysis.beats cimport BeatDetector, Detection, Pulse
from edge.analysis.front_end cimport Second
from edge.analysis.gates cimport ModelGate, Rails, is_bare_hum

cdef int _SHORT_LEVEL, _BRIEF_LEVEL, _LEAST_FOR_VF
cdef double _POSSIBLE, _MAY_HIDE, _LIKELY, _CERTAIN, _NOISE_LAG, _LONG_PAUSE

@cython.final
cdef class Observer:
    cdef BeatDetector detector
    cdef Pulse pulse
    cdef Amplitude _amplitude
    cdef ModelGate _gate
    cdef Rails _rails
    cdef int _levels, _outputs, _vf, _vt, _noisy, _artefact, _asystole, _standstill
    cdef double noisy_until
    cdef bint _was_still
    cdef Observation observe(self, Second second, Detection found)
    cdef _follow_pulse(self, Second second, Observation seen, Detection found, bint is_refused)
    cdef _add_beats(self, Second second, Observation seen, Detection found, double stillness)
    cdef double _doubt(self, Second second, int level) except? -1
    cdef double _stillness(self, Second second, int level) except? -1
    cdef double _probability(self, Second second, int output, int level) except? -1
    cdef str _refusal(self, Second second)
