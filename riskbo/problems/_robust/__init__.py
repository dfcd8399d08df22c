"""Design problems under uncertain conditions, each with its best risk."""
