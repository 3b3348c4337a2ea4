"""Emit: printers write expressions, and templates write structure."""
