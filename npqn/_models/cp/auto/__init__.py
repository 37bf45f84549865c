"""What "auto" decides for CP: every heuristic, with its constants."""
