"""What CP and Tucker share: their options, the run, and the common part of a result."""
