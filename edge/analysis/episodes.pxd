cimport cython

from edge.analysis.patterns cimport Patterns

cdef Py_ssize_t _RING, _DELAY, _AT_ONCE
cdef dict _SINUS_STATES
cdef double _CHANGE, _FLOOR, _SINUS_HINT, _NEAR_QRS

@cython.final
cdef class Path:
    cdef double[::1] evidence, _odds
    cdef Py_ssize_t[::1] _entered, _best, _best_entered
    cdef Py_ssize_t seconds
    @cython.locals(odds=cython.double[::1], evidence=cython.double[::1], value=double, last=double, most=double)
    @cython.locals(state=Py_ssize_t, best=Py_ssize_t, at=Py_ssize_t)
    cdef advance(self)
    @cython.locals(at=Py_ssize_t)
    cdef Py_ssize_t state_at(self, Py_ssize_t second) except -1

@cython.final
cdef class EpisodeFinder:
    cdef readonly tuple states
    cdef readonly object log
    cdef readonly Patterns patterns
    cdef Path _kinds, _sinus
    cdef list _is_missing, _beats, _complexes
    cdef Py_ssize_t _lag, _settled, _start, _ventricular
    cdef bint _names_rhythms
    cdef str _name
    cdef tuple _counted, _held
    cpdef weigh(self, Py_ssize_t state, double probability)
    cpdef add_beat(self, double t, str label, bint follows_break)
    cpdef add_complex(self, double middle)
    @cython.locals(sinus=Py_ssize_t)
    cpdef advance(self, bint is_missing, rhythm)
    @cython.locals(scored=Py_ssize_t, follows_break=bint)
    @cython.locals(kind=str, name=str, label=str, t=double, middle=double, found=double)
    cdef _settle(self, double until)
