"""What the commands share: options, completion and printing."""
