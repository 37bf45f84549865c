"""Projections, compression and spectra, written on the protocol alone."""
