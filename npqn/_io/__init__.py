"""Arrays and their labels, in and out of files."""
