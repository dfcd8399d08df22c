"""The numbers behind the pictures, as arrays in the user's units. Nothing here draws."""
