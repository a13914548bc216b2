"""The problem, its equivalent QPs, and the C core that solves them."""
