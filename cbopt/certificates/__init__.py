"""Lower bounds that follow from a few stored numbers and the data, by NumPy alone.

The solvers look for good numbers. The functions here turn any numbers into a valid bound, and
`verify` calls the same ones.
"""

from cbopt.certificates.certificate import Certificate, fingerprint

__all__ = ["Certificate", "fingerprint"]
