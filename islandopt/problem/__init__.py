"""What is optimised: variables, constraints, and the test functions' formulas."""
