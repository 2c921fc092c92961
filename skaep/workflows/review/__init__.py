"""A local page on which a person checks and corrects an audiogram's results."""
