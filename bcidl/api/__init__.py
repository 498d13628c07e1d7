"""What a program calls, and the commands too."""
