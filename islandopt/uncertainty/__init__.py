"""What follows a search in order to sign its answer off: tolerances, and posterior samples."""
