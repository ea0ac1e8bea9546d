"""Accurate models and exact sensitivity indices from scattered samples."""
