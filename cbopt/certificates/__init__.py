"""Lower bounds that follow from a few stored numbers and the data, by NumPy alone.

The searches look for good numbers, and the functions here turn any numbers into a valid bound.
`verify` calls none of them: it has formulas of its own, so that one mistake cannot fool both.
"""

from cbopt.certificates.certificate import Certificate, fingerprint

__all__ = ["Certificate", "fingerprint"]
