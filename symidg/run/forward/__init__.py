"""From costs to a policy: policy iteration, stability and simulation."""
