"""What the commands share: options, signals, inputs and outputs by name, and closing lines."""
