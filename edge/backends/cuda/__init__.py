"""What any NVIDIA GPU needs: finding it, and its driver."""
