"""Reducing tunnel shots: from recorded traces to heat flux, h and their report."""
