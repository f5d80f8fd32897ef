"""Images from counts."""

# These register their chains.
from svdspect.reconstruction import em_chain as em_chain
from svdspect.reconstruction import ramp_like as ramp_like
