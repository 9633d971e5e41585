"""What is written to disk: a schema for each kind of file, and the migrations between formats."""
