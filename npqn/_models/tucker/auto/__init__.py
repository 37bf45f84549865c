"""What "auto" decides for Tucker: every heuristic, with its constants."""
