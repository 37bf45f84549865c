"""Missing and weighted entries."""
