"""Small seeded schedules, whose optimum a brute force finds without Deepen."""
