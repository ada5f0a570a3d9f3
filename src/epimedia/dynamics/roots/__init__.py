"""All the solutions of a system of equations in a box."""
