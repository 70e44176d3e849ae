"""The exact checker. It uses integers and fractions only, and nothing but Python's own library.

`verify` calls these modules, and `write_proof` joins those that a proof needs into one check.py.
So they may import each other by name, and no two of them may define the same name.
"""
