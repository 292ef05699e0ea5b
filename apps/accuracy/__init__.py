"""Asks for three accuracies on cases with known answers, and measures the true errors."""
