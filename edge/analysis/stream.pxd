cimport cython

from edge.analysis.alarms.rules cimport Alarms, Observation
from edge.analysis.beats cimport Detection, Heartbeat
from edge.analysis.description cimport Describer
from edge.analysis.episode_evidence cimport EpisodeEvidence
from edge.analysis.front_end cimport FrontEnd, Second
from edge.analysis.leads cimport LeadJoin
from edge.analysis.observer cimport Observer
from edge.analysis.summary cimport Tally
from edge.models.fusion cimport Fusion

cdef long _LONG_FAULT, _BRIEF_FAULT, _SHORT_LEVEL, _BRIEF_LEVEL
cdef double _FIRM, _DOUBTED
cdef dict _UNLABELLED
cdef object _new_object, _set_attribute, _new_tuple

@cython.final
cdef class Stream:
    cdef readonly Py_ssize_t slot
    cdef readonly list last_beats, last_alarms
    cdef list _decisions
    cdef list front_ends
    cdef LeadJoin _join
    cdef Describer _describer
    cdef Observer _observer
    cdef Fusion _fusion
    cdef Tally _tally
    cdef Alarms _alarms
    cdef EpisodeEvidence _episodes
    cdef tuple _classes, _outputs
    cdef Py_ssize_t[::1] _class_of, _rhythm_of
    cdef float[::1] _by_class
    cdef bint _is_brief, _has_opened
    cdef long long _faulty_for
    cdef str _kind
    cdef double _end
    @cython.locals(front_end=FrontEnd, lead=Py_ssize_t)
    cpdef feed(self, samples, str missing)
    @cython.locals(second=Second)
    cdef decide(self, list seconds)
    @cython.locals(short=cython.float[::1], level=Py_ssize_t, rhythm=Py_ssize_t)
    cdef _fuse(self, Second second)
    cdef double _share(self, float[::1] probabilities, Py_ssize_t rhythm) except? -1
    @cython.locals(at=Py_ssize_t, best=Py_ssize_t, level=Py_ssize_t)
    cdef _label(self, Observation seen, dict fields)
    @cython.locals(at=Py_ssize_t)
    cdef dict _named(self, float[::1] by_output)
    @cython.locals(beat=Heartbeat)
    cdef _describe(self, Second second, Observation seen, Detection found, dict fields)
    cdef _description(self, Observation seen, Detection found, rate, bint in_vf, bint is_busy)
    cdef _settle(self, Second second, Detection found)
    cdef str _label_of(self, Heartbeat beat)
