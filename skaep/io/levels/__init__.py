"""The files of a study of level series: its averages, its table and its results."""
