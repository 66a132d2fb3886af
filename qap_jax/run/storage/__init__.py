"""What is kept on disk: checkpoints and compiled programs."""
