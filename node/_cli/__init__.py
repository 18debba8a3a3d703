"""What every command is made of. It imports little, so that commands start fast."""
