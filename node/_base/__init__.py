"""What every part of the node uses: errors, text, files, addresses and geometry."""
