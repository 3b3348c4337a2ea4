"""Costs whose value functions lie in no small basis."""
