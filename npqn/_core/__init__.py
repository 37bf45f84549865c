"""What every other part builds on: checks, labelled data, findings and contexts."""
