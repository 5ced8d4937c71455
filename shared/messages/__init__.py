"""What travels on the topics. docs/messages.md is the reference."""
