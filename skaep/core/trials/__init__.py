"""Single trials: their averages, their filters and their classes."""
