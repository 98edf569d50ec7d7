"""The forms that a simulator can take: an index range in, values out."""
