"""The estimators of one series, which maximise a likelihood: `exact`, `smle` and `qmle`.

They take and return NumPy, and run inside the verbs' precision context. They search over positions, which are the free
parameters in unconstrained coordinates.
"""
