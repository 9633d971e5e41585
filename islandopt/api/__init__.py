"""What users call. `arguments` declares every argument, `configure` makes a set-up of them, and `optimize` runs it."""
