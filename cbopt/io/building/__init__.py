"""The third stage: from schemas to points, costs and rules. Nothing is guessed here."""
