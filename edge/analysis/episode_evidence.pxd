cimport cython

from edge.analysis.alarms.rules cimport Observation
from edge.analysis.beats cimport Detection, Heartbeat
from edge.analysis.episodes cimport EpisodeFinder
from edge.analysis.front_end cimport Second

cdef double _PAUSE

@cython.final
cdef class EpisodeEvidence:
    cdef readonly EpisodeFinder finder
    cdef Py_ssize_t[::1] _state_of
    cdef Py_ssize_t _outputs, _level, _unreadable, _still, _vf, _since_pause
    cdef bint _has_trunk, _is_broken, _was_ringing
    cdef add_alarm(self, bint is_ringing)
    @cython.locals(beat=Heartbeat, start=double, end=double, is_joined=bint, is_interval=bint)
    cdef add_beats(self, Observation seen, Detection found, bint in_vf, bint is_busy)
    @cython.locals(scores=cython.float[::1], output=Py_ssize_t, state=Py_ssize_t)
    cdef bint add_scores(self, Second second, float[::1] fused, str fault, bint in_vf) except -1
