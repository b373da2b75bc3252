"""What joins the stages into whole jobs."""
