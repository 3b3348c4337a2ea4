"""Tests of a result, and the findings that follow from them."""
