"""Derive: reduced bases and regressor rows, as kernels."""
