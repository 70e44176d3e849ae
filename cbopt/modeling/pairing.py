from cbopt.modeling.operands import fit

__all__ = ["fit"]
