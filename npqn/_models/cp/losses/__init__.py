"""CP under the other losses than least squares: each family's problem and starts."""
