"""What the models' NumPyro references share: common sites, and NumPyro's own NUTS as an init/step pair.

A reference is a second statement of a model. It shares no mathematics with the kernels, so each checks the other.
Importing `sites` or `sampler` loads NumPyro, and importing `info` does not.
"""
