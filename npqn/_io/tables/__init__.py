"""From bytes to cells, to numbers and to labels."""
