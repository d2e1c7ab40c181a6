"""The coding schemes, their decoder and the field arithmetic."""
