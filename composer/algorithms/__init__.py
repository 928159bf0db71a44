"""The core's routes, which name no constraint, and the refinement that follows a route."""
