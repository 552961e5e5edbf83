"""What is here only for speed. It calls the rules, and changes no result."""
