"""Kernels: the plain-data form of mathematics that every layer shares."""
