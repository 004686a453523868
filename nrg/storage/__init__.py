"""The result file, the folder of runs, and the model as JSON."""
