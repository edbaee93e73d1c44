"""Results as pages of tables and plain sentences, for the terminal and for reports."""
