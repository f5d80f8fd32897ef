"""Images from counts."""

# These register their chains.
from svdspect.reconstruction.iterative import chain as chain
from svdspect.reconstruction.iterative import ramp_like as ramp_like
