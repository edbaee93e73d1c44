"""What any scheduler at all can reach, by the conservation laws."""
