"""The assignment with the least radius: bisection, with tests on reach patterns."""
