"""What is asked of an arm on its own: its index, its metrics and its frontier."""
