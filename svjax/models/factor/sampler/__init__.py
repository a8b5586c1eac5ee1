"""The factor model's sampler, which integrates the factors out of each log variance's update.

Its modules share these words. A "term" is a factor or a series' own (idiosyncratic) error, so m series and r factors
make m + r terms. A term's "cavity" is what the other terms leave of its data, as in expectation propagation. A "root"
is the latent multiplier that turns a Student-t error into a normal one. "Twins" are two nearly equal series. Start
reading at `sampler.py`.
"""
