"""The solver, written once for all models in Numba.

These modules are imported only to build the kernel; `engine.cache` keeps the machine code.
"""
