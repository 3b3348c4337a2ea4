"""Run: the policy fit, the cost programs, the forward solver and the online learner."""
