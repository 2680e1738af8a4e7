"""Early exercise under any model that can be stepped: a Longstaff-Schwartz policy on hedged paths.

The dual bound of `early` is tighter, but needs Gaussian steps.
"""
