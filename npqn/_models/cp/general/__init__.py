"""CP under any constraint and any loss, as a problem of terms and blocks."""
