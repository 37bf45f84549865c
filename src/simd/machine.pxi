# What this build and this processor can run.

from cpython.pycapsule cimport PyCapsule_New

from isa cimport npqn_bound_cpus, npqn_find_isa, npqn_openmp_threads, share_out

# For the other module.
SHARE_OUT = PyCapsule_New(<void *>share_out, NULL, NULL)


def runs(str isa):
    """Whether the kernels for an instruction set were built and can run here."""
    return npqn_find_isa(isa.encode()) != NULL


def openmp_threads():
    """The threads that OpenMP would start from this one; 0 in a serial build."""
    return npqn_openmp_threads()


def bound_cpus():
    """The processors that OpenMP binds threads to, or 0. It leaves this thread just one."""
    return npqn_bound_cpus()
