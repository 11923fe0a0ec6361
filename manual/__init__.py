"""What builds, generates and runs the pages under docs/."""
