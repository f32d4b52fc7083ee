"""A hunt for false claims, on small seeded problems whose truth is worked out without Deepen."""
