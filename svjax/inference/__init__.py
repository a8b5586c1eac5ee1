"""From checked observations to a result: choose a method, run it, and judge what it gives."""
