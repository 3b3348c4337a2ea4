"""Limits that keep a slip of the keyboard from running for ever. Real games stay far below them."""

#: Characters in an expression given as text, without the numbers of its lookup tables.
MAX_LENGTH = 100_000
#: Brackets, calls and powers inside one another, in text.
MAX_NESTING = 40
#: Operations inside one another in a SymPy expression. Printing and pickling recurse this deep.
MAX_DEPTH = 120
#: Distinct subexpressions of one expression.
MAX_SIZE = 100_000
#: Arguments of ``min`` or ``max``, branches of ``Piecewise``, or conditions in one chain, in text.
MAX_OPERANDS = 200
#: Points in a lookup table.
MAX_POINTS = 100_000
#: The size of a constant exponent.
MAX_EXPONENT = 1000
#: The degree in ``polynomial(degree)``.
MAX_DEGREE = 20
#: Terms in one basis.
MAX_BASIS_SIZE = 2000
#: Bytes in a game file.
MAX_FILE_SIZE = 4_000_000
