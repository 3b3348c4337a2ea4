"""The export targets: a module each, which turns a ``Subject`` into files by path."""
