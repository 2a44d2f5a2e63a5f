"""Strict tables of settings, and the reading of files that people type."""
