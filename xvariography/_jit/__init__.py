"""All use of numba.

``decorators.py`` compiles the rest of the package, and ``cache.py`` keeps the result on disk.
``notice.py`` tells the user while that is under way.
``primitives.py`` has a few operations in plain NumPy, and ``internals.py`` gives them faster twins.
It is the only file that uses what numba does not promise to keep.

The plain versions run with ``NUMBA_DISABLE_JIT=1``, with ``NUMBA_BOUNDSCHECK=1``, and where numba
lacks something that ``internals.py`` needs. The results are the same to rounding error.
"""
