"""From many recordings to a table of features, in Python or in a batch."""
