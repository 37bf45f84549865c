"""CP under the losses other than least squares: a problem for each family, and its starts."""
