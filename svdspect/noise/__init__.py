"""Signal and noise: power spectra and what follows from them."""
