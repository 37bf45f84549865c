"""PARAFAC2: CP for slices whose profiles shift, or differ in length."""
