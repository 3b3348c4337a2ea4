"""From a policy to costs: the conditions (H) and (S), admissibility and the solution set."""
