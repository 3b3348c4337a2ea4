"""Recordings, their runs, and what is corrected in them."""
