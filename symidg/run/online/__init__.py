"""Online identification.

``learner`` is the public face. The laws run in the C of ``templates/c``; ``reference`` and the
modules that it uses are the same laws in NumPy, file for file, on the same memory.
"""
