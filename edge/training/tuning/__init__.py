"""Fine-tune a rhythm model on the labels that a user has, and keep all else that it knows."""
