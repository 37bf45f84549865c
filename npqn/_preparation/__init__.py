"""The steps of preparation: how each is taken, recorded, saved and repeated."""
