"""The planner, the runner, the check of every answer, and the explanation of infeasibility."""
