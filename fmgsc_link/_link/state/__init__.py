"""What the receiver believes of the channel."""
