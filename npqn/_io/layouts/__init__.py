"""What a table holds: a long table or a matrix. And matrices, stacked as samples."""
