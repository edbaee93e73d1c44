"""What a scheduler that cannot see job sizes can reach, by the conservation laws."""
