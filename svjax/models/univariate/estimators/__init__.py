"""The estimators of one series, which maximise a likelihood: `exact`, `smle` and `qmle`.

They search over positions, which are the free parameters in unconstrained coordinates. Each is written with a
`runtime.flow.Flow`. Given NumPy arrays it runs on the host, as a verb's single fit does. Given traced ones it is a pure
function, which `pure.py` offers to users and which a batch runs under `vmap`.
"""
