"""The machinery for compiling and running: programs, chains, checkpoints, threads and progress. It knows no model.

A "program" is a function that XLA has compiled for some shapes. A "verb" is a public function that does a whole job,
such as `sample` or `fit`. A "sweep" is one step of a sampler, and a "chunk" is the sweeps of one call of a program.
"""
