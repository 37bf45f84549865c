"""How data is stored, behind the few contractions that the decompositions need."""
