"""A problem and the labels of its mesh → a checked model, with advice for the user."""
