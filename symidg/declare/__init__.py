"""Declare: games, players, bases and the game file."""
